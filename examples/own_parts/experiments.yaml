# In this folder, `sweep run own-parts` and `sweep run own-modem` take about a minute each. docs/parts.md explains them.
plugins: [blind_search.py, max_log.py, product_code.py, spur.py]
experiments:
  own-parts:
    grid:
      demapper: [max-log, pnd-lpn]
    fixed:
      spur.level_dbc: -22
      max_log.scale: 0.8
      code.length: 1024
      <<: &small                    # a small link, and a rough measurement
        bits_per_symbol: 4
        frame: {symbols: 1024, prefix: 64, ptrs_groups: 8}
        filter_span: 16
        aclr_limit_db: -35
        training.steps: 200
        evaluation: {errors: 20, max_codewords: 15000, power_samples: 8e6}

  own-modem:
    grid:
      phase_tracking: [ptrs, blind-search]
    fixed:
      <<: *small
      carrier_ghz: 220
      demapper: pnd-lpn
      code.type: product
