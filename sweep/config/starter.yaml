# `sweep run` lists these experiments, and `sweep run quickstart` runs one.
format: 1
experiments:
  quickstart:
    grid:                           # every combination is a trial
      carrier_ghz: [220]
      demapper: [pnd-hsnr, nnd]     # aod, pnd-lpn, pnd-hsnr, nnd
      peak_reduction.method: [none, learned]
    fixed:                          # the same in all trials
      papr_limit_db: 5.5            # null: no limit
      aclr_limit_db: -45
      excess_bandwidth: 0.3
      training.steps: 500           # short and rough; leave both out for 1200 steps and 150 errors
      evaluation.errors: 60
