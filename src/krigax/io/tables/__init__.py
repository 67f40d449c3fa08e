"""Tables of points, from text, spreadsheets and GIS layers."""
