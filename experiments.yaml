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

  16gbps:                           # the same at both carriers, and at the error rate of a real link
    grid: {carrier_ghz: [120, 220]}
    fixed: {bandwidth_ghz: 5.109, target_gbps: 16.27, latency_limit_us: 20, evaluation.target_bler: 1e-6}
    search: auto

  # Beyond the sub-THz paper. The papers' own studies come with the package: docs/papers.md.
  tracking:                         # beside `paper`, what the second tracker is worth
    grid: {carrier_ghz: [120, 220], seed: [0, 1, 2]}
    fixed: {phase_tracking: decision-directed}

  explore:                          # what the paper fixed, searched with short trials
    fixed:
      carrier_ghz: 220
      phase_tracking: decision-directed
      min_peak_se: 3.2
      training.steps: 400
      evaluation.errors: 50
    search:
      <<: &recipe
        constellation: [apsk, qam, rings, spokes]
        labelling: [standard, optimised]
        frame.ptrs_groups: {low: 8, high: 96, log: true}
        frame.ptrs_symbols: {low: 1, high: 4}
        nnd.width: {low: 16, high: 96, step: 16}
        training.ebn0_spread_db: {low: 0, high: 6}
      training.ebn0_db: {low: 9, high: 15}
      excess_bandwidth: {low: 0.2, high: 0.4}
    trials: 30
    prune: true

  explore-low-papr:
    grid: {carrier_ghz: [120, 220]}
    fixed:
      phase_tracking: decision-directed
      papr_limit_db: 5.2
      min_peak_se: 3.2
      training.steps: 800
      evaluation.errors: 50
    search: *recipe
    trials: 24
    prune: true
    baselines: false

  frontier:                         # the best that the searches found, trained for longer
    grid:
      - {carrier_ghz: 120, constellation: qam, training.ebn0_spread_db: 3, papr_limit_db: [5.1, 5.2, 5.3, 6.5]}
      - {carrier_ghz: 220, labelling: optimised, papr_limit_db: [5.1, 5.2, 5.3, 6.5]}
    fixed:
      phase_tracking: decision-directed
      min_peak_se: 3.2
      frame.ptrs_groups: 16
      training: {steps: 3500, batch_size: 2}
      evaluation.errors: 300

  peak:                             # the least PAPR + Eb/N0, which each trial finds by itself
    grid:
      carrier_ghz: [120, 220]
      peak_reduction.method: [clip, learned]
    fixed:
      objective: peak_ebn0_db
      papr_limit_db: null
      min_peak_se: 3.2
      constellation: qam
      phase_tracking: decision-directed
      frame.ptrs_groups: 16
      receiver.iterations: 4
      training: {steps: 2500, batch_size: 2, learning_rate: 0.08}

  error-rates:                      # what is left of the gains at the error rates of real links
    grid:
      carrier_ghz: [120, 220]
      evaluation.target_bler: [1e-2, 1e-4, 1e-6]
    fixed:
      peak_reduction.method: learned
      papr_limit_db: null
      constellation: qam
      phase_tracking: trellis
      frame.ptrs_groups: 16
      code.outer: bch
      evaluation.errors: 40

  gain-split:                       # from the paper's receiver to all that is learned, one piece at a time
    grid:
      - {<<: &both {carrier_ghz: [120, 220]}, learn: none, constellation: best-standard, demapper: best-analytic}
      - &neural {<<: *both, learn: none, constellation: best-standard}
      - &tracked {<<: *neural, phase_tracking: decision-directed, frame.ptrs_groups: 16}
      - &clipped {<<: *tracked, peak_reduction.method: clip}
      - {<<: *clipped, learn: [constellation, all]}
      - {<<: *clipped, learn: all, peak_reduction.method: learned}
    fixed: {objective: peak_ebn0_db, papr_limit_db: null}
    baselines: false

  amplifier:                        # the least total degradation, each waveform at its own best back-off
    grid:
      peak_reduction.method: [none, learned]
      amplifier.aclr_limit_db: [null, -25]
    fixed:
      amplifier.model: modified-rapp
      papr_limit_db: null
      evaluation.errors: 80

  backhaul:                         # a 2 GHz channel at 140 GHz through a whole front end: docs/hardware.md
    grid:
      peak_reduction.method: [none, learned]
    fixed:
      <<: &front-end
        carrier_ghz: 140
        spectrum_mask: examples/backhaul/mask.csv
        papr_limit_db: null         # the amplifier and the mask take the place of these two
        aclr_limit_db: null
        converters: {dac_bits: 8, adc_bits: 6}
        iq_imbalance:
          tx: {gain_db: 0.5, phase_deg: 3, leakage_dbc: -30}
          rx: {gain_db: 0.5, phase_deg: 3, leakage_dbc: -25}
        upconverter.ripple_db: 1
        amplifier.model: {input: examples/backhaul/input.npy, output: examples/backhaul/output.npy, sample_rate_hz: 10 GHz}
        channel.response: {echoes: [[0.9, -18, 60], [4, -24, -110]]}
      symbol_rate_ghz: 1.6
      excess_bandwidth: 0.25
      predistortion.method: polynomial
      phase_tracking: decision-directed
      training.steps: 800
      evaluation.errors: 80

  backhaul-auto:                    # the same as a specification, in which the mask stands for the bandwidth
    fixed: {<<: *front-end, target_gbps: 6.4, latency_limit_us: 50}
    search: auto

  hop:                              # a D-band modem's modes, and how far each reaches: docs/modes.md
    grid:
      bits_per_symbol: [2, 4, 6]
      code.rate: [1/2, 2/3, 5/6]
    fixed:
      carrier_ghz: 140
      symbol_rate_ghz: 1.6
      excess_bandwidth: 0.25
      papr_limit_db: null           # with peak reduction, this learns for the least PAPR + Eb/N0
      peak_reduction.method: learned
      shared_filters: {bits_per_symbol: 6, code_rate: 2/3}
      link: &budget
        saturated_power_dbm: 10
        tx_antenna_gain_dbi: 38
        rx_antenna_gain_dbi: 38
        noise_figure_db: 10
        losses_db: 3
        rain_mm_per_h: 25
      training.steps: 600
      evaluation.errors: 60

  hop-auto:                         # the same hop as a specification, with the best design for each data rate
    grid: {target_gbps: [2, 4, 6, 8]}
    fixed: {carrier_ghz: 140, bandwidth_ghz: 2, latency_limit_us: 50, link: *budget}
    search: auto

  families:                         # three families through one amplifier and mask: docs/families.md
    grid:
      - {family: single-carrier, filter_span: 64, frame: {symbols: 2048, prefix: 0}}
      - {family: dft-s-ofdm, dft_s_ofdm.extension: null}
      - {family: dft-s-ofdm, dft_s_ofdm.extension: null, frame.prefix: 0}   # as the single carrier has none here
      - {family: cp-ofdm}
      - {family: cp-ofdm, frame.prefix: 0}
      - {<<: &fading {channel.fading: tdl-a, channel.doppler_hz: 400, equaliser.interval: 13}, family: single-carrier, filter_span: 64, frame: {symbols: 2048, prefix: 112}}
      - {<<: *fading, family: dft-s-ofdm, dft_s_ofdm.extension: null}
      - {<<: *fading, family: cp-ofdm}
    fixed:
      carrier_ghz: 140
      bandwidth_ghz: 2
      target_gbps: 4
      excess_bandwidth: 0.05
      spectrum_mask: {table: [[0.96 GHz, 0], [1.05 GHz, -20], [1.6 GHz, -26], [3 GHz, -32]]}    # made up
      aclr_limit_db: null
      amplifier.model: modified-rapp
      bits_per_symbol: 4
      constellation: qam
      code.length: 7392             # a codeword spans the band in every family
      frame.ptrs_groups: 12
      phase_tracking: decision-directed
      receiver.iterations: 4
      peak_reduction.method: learned
      predistortion.method: polynomial
      training.steps: 600
      evaluation: {target_bler: 0.1, errors: 300, max_codewords: 15000}   # too few for a figure at 1e-4

  # Complex filters with a neural receiver: docs/systems.md.
  fourier-awgn:
    system: fourier
    grid:
      - {aclr_limit_db: -50}
      - {aclr_limit_db: -30, papr_limit_db: 6, clipping.passes: [0, 2]}     # with 0, the papers' transmitter
      - {aclr_limit_db: -30, papr_limit_db: 4, clipping.passes: 2}
    fixed: {training.steps: 1000}
    baselines:
      - receiver.passes: 0          # the papers' own, which ignores the interference between symbols

  fourier-multipath:
    system: fourier
    grid: {channel: [umi-nlos]}     # umi-los has line of sight
    fixed:
      snr_db: 12.5
      training.snr_spread_db: 7.5
      papr_probability: 1e-4
      aclr_limit_db: -34
      papr_limit_db: 7
      clipping.passes: 2
      training.steps: 1000

  multiple-access:
    system: multiple-access
    grid:
      - {weight: [0.2, 0.35, 0.5], bits_per_symbol: null, clipping.passes: 2}
      - {weight: 0.5}               # the paper's transmitters, with 16 points and no clipping
    fixed:
      papr_limit_db: 6
      papr_probability: 1e-3
      training.steps: 1000

  # Learned OFDM: docs/systems.md.
  ofdm:
    system: ofdm
    grid:
      - {papr_limit_db: [5.2, 6.8, 8.5], aclr_limit_db: -20.5}
      - {papr_limit_db: 4, aclr_limit_db: -20.5}
      - {papr_limit_db: 6.8, aclr_limit_db: [-30, -40]}
    fixed:
      frame.prefix_percent: 7
      transmitter.passes: 8
      training: {steps: 600, snr_db: 14, snr_spread_db: 6}
