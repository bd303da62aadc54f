# All times are multiplied by `pace`, so each needs another interval.
pace: [1, 1.5, 2]
peak: [1500, 1400, 1600]
