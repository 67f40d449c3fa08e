# Writes real surveys from R's packages as CSV files of x, y and value into the current folder.
# With the argument "covariates", it writes those that have covariates instead, as further columns c_*.
# On Debian: apt install r-cran-{gstat,fields,gss,spdata,sm,nlme,mass,spatstat.data}
suppressMessages(library(sp))
from <- function(package, ...) data(list = c(...), package = package, envir = globalenv())
each <- function(name, table, x, y, columns, degrees = FALSE, covariates = NULL) {
  if (is.null(covariates) == ("covariates" %in% commandArgs(TRUE))) return(invisible())
  table <- as.data.frame(table)
  east <- if (degrees) 111.195 * cos(mean(table[[y]]) * pi / 180) else 1
  for (column in columns) {
    own <- data.frame(x = east * table[[x]], y = ifelse(degrees, 111.195, 1) * table[[y]], value = table[[column]])
    for (covariate in covariates) own[[paste0("c_", covariate)]] <- table[[covariate]]
    write.csv(na.omit(own), paste0(name, "_", column, ".csv"), row.names = FALSE)
  }
}
from("gstat", "meuse.all", "jura", "coalash", "sic97", "sic2004", "walker", "oxford")
each("meuse", meuse.all, "x", "y", c("zinc", "cadmium", "elev", "om"))
each("jura", rbind(prediction.dat, validation.dat), "Xloc", "Yloc", c("Cd", "Co", "Cu", "Ni", "Pb"))
each("coal", coalash, "x", "y", "coalash")
each("swiss", sic_full, "X", "Y", "rainfall")
each("radiation", sic.test, "x", "y", "dayx")
each("walker", walker, "X", "Y", c("V", "U"))
each("oxford", oxford, "XCOORD", "YCOORD", c("ELEV", "MG1", "PH1", "PHOS1"))
from("fields", "NorthAmericanRainfall", "COmonthlyMet", "ozone2")
each("america", NorthAmericanRainfall[1:4], "longitude", "latitude", "precip", TRUE)
each("colorado", cbind(CO.loc, rain = CO.ppt.MAM.climate, tmax = CO.tmax.MAM.climate), "lon", "lat", c("rain", "tmax"), TRUE)
each("midwest", data.frame(ozone2$lon.lat, ozone = ozone2$y[60, ]), "X1", "X2", "ozone", TRUE)
from("gss", "LakeAcidity")
each("lakes", LakeAcidity[1:4], "lon", "lat", "ph", TRUE)
from("spData", "boston", "baltimore", "elect80", "wheat")
each("boston", boston.c, "LON", "LAT", c("CMEDV", "NOX"), TRUE)
each("baltimore", baltimore, "X", "Y", "PRICE")
each("counties", data.frame(coordinates(elect80), turnout = elect80$pc_turnout), "long", "lat", "turnout", TRUE)
each("wheat", wheat, "lon", "lat", "yield")
from("MASS", "topo", "npr1")
each("topography", topo, "x", "y", "z")
each("reservoir", npr1, "x", "y", c("perm", "por"))
from("sm", "mackerel", "trawl")
each("mackerel", mackerel, "mack.long", "mack.lat", c("Density", "Temperature"), TRUE)
each("reef", trawl, "Longitude", "Latitude", "Score1", TRUE)
from("nlme", "Wheat2")
each("trial", Wheat2, "longitude", "latitude", "yield")
from("spatstat.data", "longleaf", "anemones")
each("pines", unclass(longleaf)[c("x", "y", "marks")], "x", "y", "marks")
each("anemones", unclass(anemones)[c("x", "y", "marks")], "x", "y", "marks")

each("jura", rbind(prediction.dat, validation.dat), "Xloc", "Yloc", "Cd", covariates = c("Ni", "Zn"))
each("america", NorthAmericanRainfall[c("longitude", "latitude", "precip", "elevation")], "longitude", "latitude", "precip", TRUE, "elevation")
each("baltimore", baltimore, "X", "Y", "PRICE", covariates = c("NROOM", "NBATH", "AGE", "LOTSZ", "SQFT", "DWELL"))
each("counties", elect80, "long", "lat", "pc_turnout", TRUE, c("pc_college", "pc_homeownership", "pc_income"))
each("mackerel", mackerel, "mack.long", "mack.lat", "Density", TRUE, c("mack.depth", "Temperature"))
each("reef", trawl, "Longitude", "Latitude", "Score1", TRUE, c("Depth", "Zone"))
