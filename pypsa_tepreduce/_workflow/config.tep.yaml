# Merge this into your configuration. Every path may hold wildcards, as long as all hold the same.
tep_reduce:
  network: resources/networks/{name}.nc          # your prepared network
  reduced: resources/networks/{name}_tep.nc      # the input of your solve rule
  solved: results/networks/{name}.nc             # its output
  report: results/tep/{name}.html
  plan: results/tep/{name}_plan.csv              # optional: plan without a solve rule
  log: logs/tep/{name}
  threads: 2
  mem_mb: 8000
  runtime: 60                                    # minutes, for cluster executors
  # python: /path/to/env/bin/python             # if the package has an environment of its own
  options:                                       # as in the command's --config
    rules:
      preset: clustered
    freeze_line_expansion: true
    transmission_losses: 2                       # as in solving: options:
    time_limit: 3000                             # seconds, within the runtime
    # extra_functionality: own.py:constraints    # what your solve rule adds, but for the CO2 budget
  # study:                                       # optional: one plan over all horizons, with these options too
  #   networks: resources/networks/base_s_50___{year}.nc    # may also hold {future} and {weather}
  #   years: [2030, 2040, 2050]                  # likewise futures: and weather:
  #   report: results/tep/study.html
  #   options: {discount_rate: 0.04, last_year: 2059}

solving:
  options:
    # PyPSA-Eur reads this path from its rules/ directory.
    custom_extra_functionality: ../tep/tep_extra_functionality.py
    skip_iterations: true
