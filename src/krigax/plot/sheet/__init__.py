"""A finished figure on a sheet of paper: a map or a section, with its title, legend and scale."""
