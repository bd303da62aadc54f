graph [
  label "Alpine"
  Note "Brackets [like these]
and a second line # are text"
  node [
    id 0
    label "Z&#252;rich"
    Longitude 8.55
    Latitude 47.37
  ]
  node [ id 1 label "St. Gallen" Longitude 9.37 Latitude 47.42 ]
  node [ id 2 label "Zürich" Longitude 8.55 Latitude 47.37 ]
  node [ id 3 label "R&D, north" ]
  node [ id 4 label "NO" ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 0 target 1 id "e1" LinkSpeed "1" LinkSpeedUnits "G" ]
  edge [ source 1 target 1 ]
  edge [ source 0 target 2 LinkLabel "STM-16" ]
  edge [ source 2 target 3 LinkLabel "Dark fibre" ]
]
