# In this folder, `sweep run own-parts` takes about a minute. docs/parts.md explains it.
plugins: [max_log.py, spur.py]
experiments:
  own-parts:
    grid:
      demapper: [max-log, pnd-lpn]
    fixed:
      spur.level_dbc: -22
      max_log.scale: 0.8
      # A small link, and a rough measurement.
      bits_per_symbol: 4
      code.length: 1024
      frame: {symbols: 1024, prefix: 64, ptrs_groups: 8}
      filter_span: 16
      aclr_limit_db: -35
      training.steps: 200
      evaluation: {errors: 20, power_samples: 8e6}
