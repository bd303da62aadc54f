# A student gets one choice from each list. With no --student, it is the first.
via: [B, C]
label: [100, 217, 333, 480, 512, 777]
