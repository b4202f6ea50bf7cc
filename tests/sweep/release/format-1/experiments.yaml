format: 1
x-small: &small
  bits_per_symbol: 4
  frame: {symbols: 512, prefix: 32, ptrs_groups: 8}
  filter_span: 12
  aclr_limit_db: -35
  nnd.width: 16
  code.length: 512
  training.steps: 100
  evaluation: {errors: 10, power_samples: 8e6}
x-shaping: &shaping
  papr_probability: 1e-3
  training: {steps: 60, batch_size: 2}
  filter_span: 12
  harmonics: 20
  samples_per_symbol: 4
  frame.symbols: 128
  papr_limit_db: 7.5
  aclr_limit_db: -25
  evaluation: {blocks: 16, power_samples: 8e6}
experiments:
  trace:
    grid: {demapper: [pnd-lpn, nnd]}
    fixed:
      <<: *small
      phase_noise.tx: {file: trace.csv, carrier_ghz: 20}
  amplifier:
    grid: {amplifier.model: [rapp, amplifier.csv]}
    fixed: {<<: *small, demapper: aod, amplifier.backoff_db: 5}
    baselines: false
  search:
    fixed: {<<: *small, demapper: aod}
    search:
      excess_bandwidth: {low: 0.25, high: 0.4}
      training.learning_rate: {low: 1e-5, high: 0.1, log: true}
    trials: 5
    prune: true
    baselines: false
  fourier:
    system: fourier
    fixed: {<<: *shaping, channel: umi-nlos}
  multiple-access:
    system: multiple-access
    fixed: *shaping
  ofdm:
    system: ofdm
    fixed:
      papr_probability: 1e-3
      aclr_limit_db: -18
      frame: {subcarriers: 25, ofdm_symbols: 6}
      code.length: 256
      training: {steps: 60, batch_size: 2}
      evaluation: {grids: 16, power_samples: 2e5}
