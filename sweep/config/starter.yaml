# `sweep run` lists these experiments, and `sweep run quickstart` runs one.
format: 1
experiments:
  quickstart:
    grid:                           # every combination is a trial
      demapper: [pnd-hsnr, nnd]     # aod, pnd-lpn, pnd-hsnr, nnd
      excess_bandwidth: [0.1, 0.3]  # the symbol rate and the code rate follow
    fixed:                          # the same in all trials
      <<: &channel {carrier_ghz: 220, bandwidth_ghz: 5.109, target_gbps: 16.27, aclr_limit_db: -45}
      constellation: qam            # where learning starts
      peak_reduction.method: learned
      frame.prefix: 0
      training.steps: 300           # short and rough; leave both out for 1200 steps and 150 errors
      evaluation.errors: 40

  auto:                             # the next step: the same channel and data rate, with all else left to a search
    fixed: {<<: *channel, latency_limit_us: 20}
    search: auto
