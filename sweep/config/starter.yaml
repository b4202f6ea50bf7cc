# `sweep run` lists these experiments, and `sweep run quickstart` runs one.
format: 1
experiments:
  quickstart:
    grid:                           # every combination is a trial
      carrier_ghz: [220]
      demapper: [pnd-hsnr, nnd]     # aod, pnd-lpn, pnd-hsnr, nnd
      papr_limit_db: [5.5, 6.5]     # null: no limit
    fixed:                          # the same in all trials
      aclr_limit_db: -45
      excess_bandwidth: 0.3
