# Write monitoring networks from R's packages as tables, with the errors of three peers on each.
# Usage: Rscript benchmarks/networks.R FOLDER SEED. It needs gstat, spacetime and fields. The seed picks what is hidden.
# `test` is 0 for training, 1 for an outage at a known station, and 2 for a new station.
suppressMessages({library(sp); library(spacetime); library(gstat)})
folder <- commandArgs(TRUE)[1]
dir.create(folder, showWarnings = FALSE, recursive = TRUE)

in_km <- function(lonlat) cbind(lonlat[, 1] * cos(mean(lonlat[, 2]) * pi / 180), lonlat[, 2]) * 111.195
months <- function(first, count) seq(as.Date(first), by = "month", length.out = count)
busiest <- function(values, count) sort(order(-rowSums(!is.na(values)))[seq_len(count)])

# Each network is its stations' places, its dates, and a matrix of stations by dates.
networks <- list(
  german_pm10 = function() {
    data(air, package = "spacetime", envir = environment())
    days <- which(dates >= "2005-01-01")[1:100]
    list(in_km(coordinates(stations)), dates[days], air[, days])
  },
  irish_wind = function() {
    data(wind, package = "gstat", envir = environment())
    degrees <- function(text) as.numeric(char2dms(as.character(text)))
    places <- in_km(cbind(degrees(wind.loc$Longitude), degrees(wind.loc$Latitude)))
    list(places, as.Date("1961-01-01") + 0:399, t(wind[1:400, as.character(wind.loc$Code)]))
  },
  tulln_chloride = function() {
    data(tull, package = "gstat", envir = environment())
    month <- format(as.Date(Chlorid92$Datum), "%Y-%m-15")
    values <- t(sapply(rownames(tull36), function(well) tapply(Chlorid92[[well]], month, mean, na.rm = TRUE)))
    list(as.matrix(tull36), as.Date(colnames(values)), values)
  },
  colorado_tmax = function() colorado("CO.tmax"),
  colorado_rain = function() colorado("CO.ppt")
)

colorado <- function(name) {
  data(COmonthlyMet, package = "fields", envir = environment())
  values <- t(matrix(aperm(get(name)[CO.years %in% 1990:1994, , ], c(2, 1, 3)), 60))
  kept <- busiest(values, 100)
  list(in_km(as.matrix(CO.loc))[kept, ], months("1990-01-15", 60), values[kept, ])
}

# A sixth of the stations are new. Half of the others lose a fifth of the dates, in one piece.
split_up <- function(values) {
  test <- matrix(0, nrow(values), ncol(values))
  shuffled <- sample(nrow(values))
  new <- shuffled[seq_len(ceiling(nrow(values) / 6))]
  test[new, ] <- 2
  span <- ncol(values) %/% 5
  for (station in tail(shuffled, (nrow(values) - length(new)) %/% 2)) {
    test[station, sample(ncol(values) - span, 1) + seq_len(span)] <- 1
  }
  test
}

station_mean <- function(known) {
  level <- rowMeans(known, na.rm = TRUE)
  outer(level, colMeans(known - level, na.rm = TRUE), "+")
}

date_by_date <- function(table) {
  train <- table[table$test == 0, ]
  sample <- variogram(value ~ factor(time), ~x + y, train, dX = 0)
  model <- suppressWarnings(fit.variogram(sample, vgm(c("Sph", "Exp", "Mat")), fit.kappa = TRUE))
  if (any(model$range < 0)) model <- vgm(max(sample$gamma), "Exp", max(sample$dist) / 3, min(sample$gamma) / 2)
  estimate <- rep(NA, nrow(table))
  for (date in unique(table$time[table$test > 0])) {
    asked <- table$time == date & table$test > 0
    if (sum(train$time == date) > 1) {
      estimate[asked] <- krige(value ~ 1, ~x + y, train[train$time == date, ], table[asked, ], model, debug.level = 0)$var1.pred
    }
  }
  estimate
}

# A sum-metric model, fitted to the sample variogram, with the nearest 50 data.
in_space_and_time <- function(places, known, test, asked) {
  steps <- as.POSIXct("2000-01-01", tz = "UTC") + 86400 * seq_len(ncol(known))
  data <- STFDF(SpatialPoints(places), steps, data.frame(value = c(known)))
  sample <- variogramST(value ~ 1, data, tlags = 0:5, progress = FALSE, na.omit = TRUE)
  sill <- max(sample$gamma, na.rm = TRUE) / 3
  reach <- max(sample$dist, na.rm = TRUE) / 2
  start <- vgmST("sumMetric", space = vgm(sill, "Exp", reach, sill / 9), time = vgm(sill, "Exp", 2, sill / 9),
                 joint = vgm(sill, "Exp", reach, sill / 9), stAni = reach / 2)
  sizes <- extractPar(start)
  model <- fit.StVariogram(sample, start, fit.method = 6, method = "L-BFGS-B", lower = sizes / 100,
                           upper = sizes * 100, control = list(parscale = sizes))
  at <- which(asked, arr.ind = TRUE)
  targets <- STS(SpatialPoints(places), steps, at)
  estimate <- known * NA
  estimate[at] <- krigeST(value ~ 1, as(data, "STSDF"), targets, model, nmax = 50,
                          stAni = model$stAni / 86400, progress = FALSE)$var1.pred
  estimate
}

scores <- NULL
for (name in names(networks)) {
  set.seed(as.integer(commandArgs(TRUE)[2]))
  network <- networks[[name]]()
  used <- rowSums(!is.na(network[[3]])) > 0
  places <- unname(network[[1]][used, 1:2])
  values <- unname(as.matrix(network[[3]])[used, ])
  test <- split_up(values)
  known <- ifelse(test == 0, values, NA)
  held <- !is.na(values)
  table <- data.frame(x = places[row(values), 1], y = places[row(values), 2], time = format(network[[2]])[col(values)],
                      station = c(row(values)), value = c(values), test = c(test))[c(held), ]
  write.csv(table, file.path(folder, paste0(name, ".csv")), row.names = FALSE)
  estimates <- list(rmse_daily = date_by_date(table), rmse_station_mean = station_mean(known)[held],
                    rmse_gstat_st = in_space_and_time(places, known, test, held & test > 0)[held])
  for (kind in 1:2) {
    errors <- lapply(estimates, function(estimate) sqrt(mean((estimate - table$value)[table$test == kind]^2, na.rm = TRUE)))
    scores <- rbind(scores, data.frame(set = name, test = kind, errors))
  }
  write.csv(scores, file.path(folder, "peer_scores.csv"), row.names = FALSE, na = "")
}
