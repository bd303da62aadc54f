chart: xbar              # or ewma
subgroup: 10             # polls that are averaged into one point
baseline: 8              # points that the limits are estimated from; 80 polls at most
lambda: 0.2              # for ewma: the weight of the latest point
western_electric: false  # for xbar: also signal on runs of points
