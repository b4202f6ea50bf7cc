format: 1
x-small: &small
  carrier_ghz: 140
  symbol_rate_ghz: 1.6
  excess_bandwidth: 0.25
  demapper: pnd-lpn
  frame: {symbols: 512, prefix: 32, ptrs_groups: 8}
  filter_span: 12
  aclr_limit_db: -35
  code.length: 512
  training.steps: 100
  evaluation: {errors: 10, power_samples: 8e6}
x-hop: &hop
  link.saturated_power_dbm: 10
  link.tx_antenna_gain_dbi: 38
  link.rx_antenna_gain_dbi: 38
  link.noise_figure_db: 10
experiments:
  front-end:
    fixed:
      <<: [*small, *hop]
      bits_per_symbol: 4
      papr_limit_db: null
      spectrum_mask: mask.csv
      predistortion.method: polynomial
      converters: {dac_bits: 8, adc_bits: 6}
      iq_imbalance.tx: {gain_db: 0.5, phase_deg: 3}
      amplifier.model: {input: input.npy, output: output.npy, sample_rate_hz: 10 GHz}
      channel.response: waveguide.s2p
  peaks:
    grid: {peak_reduction.method: [clip, learned]}
    fixed:
      <<: *small
      bits_per_symbol: 4
      demapper: nnd
      nnd.width: 16
      papr_limit_db: 5
      peak_reduction: {passes: 3, span: 8}
  modes:
    grid: {bits_per_symbol: [2, 4]}
    fixed:
      <<: [*small, *hop]
      papr_limit_db: null
      peak_reduction: {method: learned, passes: 3, span: 8}
      shared_filters: {bits_per_symbol: 4, code_rate: 3/4}
  reach:
    grid: {papr_limit_db: [5, 7], link.rain_mm_per_h: [0, 25]}
    fixed: {<<: [*small, *hop], bits_per_symbol: 4}
    baselines: false
  search:
    fixed: {<<: [*small, *hop], bits_per_symbol: 4}
    search:
      papr_limit_db: {low: 5, high: 7}
    trials: 3
    baselines: false
  plug-in:
    plugins: [max_log.py, spur.py]
    fixed: {<<: *small, bits_per_symbol: 4, demapper: max-log, spur.level_dbc: -22}
