# The papers' studies, which `sweep reproduce` runs and draws. `sweep run` and `sweep submit` know them by name.
# Those that end in -full have the papers' networks and schedules, and are for a cluster.
format: 1
experiments:
  # sub-thz
  paper-conventions:                # Figures 5, 6 and 8 to 10, under its milder phase noise and weaker baseline
    grid:                           # several grids, as the carrier decides the demapper
      - &all-120
        <<: &at-120 {carrier_ghz: 120, evaluation.at_ebn0_db: 10.6, frame.residual_pilots: 1}
        demapper: [aod, pnd-lpn, nnd]
        papr_limit_db: [5.5, 6.0, 6.5]
      - &all-220
        <<: &at-220 {carrier_ghz: 220, evaluation.at_ebn0_db: 13}
        demapper: [aod, pnd-hsnr, nnd]
        papr_limit_db: [5.5, 6.0, 6.5]
      - &seeds-120 {<<: *at-120, demapper: nnd, papr_limit_db: [5.5, 6.0], seed: [1, 2]}    # for its headlines
      - &seeds-220 {<<: *at-220, demapper: [pnd-hsnr, nnd], seed: [1, 2]}
    fixed: &conventions
      phase_noise.sampled_at: symbol-rate
      likelihood: published
      evaluation.max_codewords: 19000
    baselines: &standard            # each with all three analytic demappers
      - constellation: apsk
      - constellation: qam

  paper-bandwidth:                  # Figures 7 and 11
    grid:
      - &leakage {<<: *at-120, papr_limit_db: 5.5, aclr_limit_db: -55, excess_bandwidth: [0.25, 0.3]}
      - &narrow {<<: *at-120, papr_limit_db: 5.5, excess_bandwidth: 0.25}
      - &narrow-120 {<<: *at-120, demapper: [aod, pnd-lpn, nnd], excess_bandwidth: 0.25}
      - &narrow-220 {<<: *at-220, demapper: [aod, pnd-hsnr, nnd], excess_bandwidth: 0.25}
    fixed: *conventions
    baselines: false

  paper-no-papr-limit:              # Figure 4
    grid: &unlimited {carrier_ghz: 120, papr_limit_db: null}
    fixed: &milder {phase_noise.sampled_at: symbol-rate, evaluation.max_codewords: 19000}
    baselines: false

  paper-baselines:                  # Figure 4
    grid: {excess_bandwidth: [0.25, 0.4], constellation: [apsk, qam]}
    fixed: {<<: *conventions, learn: none, demapper: pnd-lpn, papr_limit_db: null, aclr_limit_db: null}
    baselines: false

  paper-constellation-only:         # Figure 12
    grid: &points-only {carrier_ghz: 120, demapper: aod, learn: constellation}
    fixed: *milder
    baselines: false

  paper-counting:                   # Tables IV and V, with errors counted as the paper seems to count them
    grid: &tables
      - {<<: *at-120, demapper: [aod, pnd-lpn, nnd]}
      - {<<: *at-220, demapper: [aod, pnd-hsnr, nnd]}
    fixed: &counting
      <<: *conventions
      code.interleaver: none
      evaluation.errors_per: block
      evaluation.errors: 30
      evaluation.max_codewords: 2000

  paper:                            # its designs under our defaults, with the true phase noise and calibrated LLRs
    grid: &ours
      - {<<: *all-120, frame.residual_pilots: 4}
      - *all-220
      - {<<: *seeds-120, frame.residual_pilots: 4}
      - *seeds-220
    fixed: {evaluation.max_codewords: 19000}

  paper-conventions-full:
    grid: [*all-120, *all-220, *seeds-120, *seeds-220, *leakage, *narrow, *narrow-120, *narrow-220, *unlimited, *points-only]
    fixed: {<<: *conventions, training.schedule: paper}
    baselines: *standard

  paper-counting-full:
    grid: *tables
    fixed: {<<: *counting, training.schedule: paper}

  paper-full:
    grid: *ours
    fixed: {evaluation.max_codewords: 19000, training.schedule: paper}

  # pulse-shaping
  pulse-shaping:
    system: fourier
    grid: &envelopes {aclr_limit_db: [-20, -30, -40, -50], envelope_variance_limit: [0.3, 0.35, 0.4, 0.5]}
    fixed: {frame.symbols: 990, training.steps: 1000}
    baselines: &windowed            # the papers' own, which ignore the interference between symbols
      - {receiver.passes: 0, roll_off: 0}
      - {receiver.passes: 0, roll_off: 0.25}
      - {receiver.passes: 0, roll_off: 0.5}
      - {receiver.passes: 0, roll_off: 0.75}
      - {receiver.passes: 0, roll_off: 1}

  pulse-shaping-full:
    system: fourier
    grid: *envelopes
    fixed:
      <<: &full-size
        receiver: {passes: 0, width: 128, blocks: 5}
        training.steps: 100000
        training.batch_size: 10
        training.learning_rate: 1e-3
      frame.symbols: 990
    baselines: *windowed

  # next-generation
  next-generation-awgn:             # Figures 4 to 8
    system: fourier
    grid: &peaks {aclr_limit_db: [-20, -30, -40, -50], papr_limit_db: [4, 5, 6, 7]}
    fixed:
      <<: &checked {papr_probability: 1e-4}    # the paper checks its limit on 10,000 samples
      training.steps: 1000
    baselines: *windowed

  next-generation-users:            # Figures 10 to 12
    system: multiple-access
    grid: &weights {weight: [0.25, 0.5, 0.75]}
    fixed: {<<: *checked, papr_limit_db: 6, training.steps: 1000}

  next-generation-multipath:        # Figures 13 to 15
    system: fourier
    grid: &channels {channel: [umi-los, umi-nlos], aclr_limit_db: [-20, -30]}
    fixed:
      <<: &multipath {<<: *checked, papr_limit_db: 7, snr_db: 12.5, training.snr_spread_db: 7.5}
      training.steps: 1000

  fourier-awgn-full:
    system: fourier
    grid: *peaks
    fixed: {<<: [*full-size, *checked]}
    baselines: *windowed

  multiple-access-full:
    system: multiple-access
    grid: *weights
    fixed: {<<: [*full-size, *checked], papr_limit_db: 6}

  fourier-multipath-full:
    system: fourier
    grid: *channels
    fixed: {<<: [*full-size, *multipath]}

  # learned-ofdm
  learned-ofdm:
    system: ofdm
    grid: &limits {papr_limit_db: [4, 5, 6, 7, 8, 9], aclr_limit_db: [-20, -30, -40]}
    fixed: {transmitter.passes: 8, receiver.estimator: wide, training.steps: 600, evaluation.grids: 512}

  ofdm-full:
    system: ofdm
    grid: *limits
    fixed:
      transmitter: {passes: 0, width: 128, blocks: 5}
      receiver: {passes: 0, width: 128, blocks: 5}
      training: {steps: 50000, batch_size: 100, learning_rate: 1e-3}
