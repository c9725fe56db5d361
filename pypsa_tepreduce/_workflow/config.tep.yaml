# Merge this into your configuration. Every path may hold wildcards, as long as all hold the same.
tep_reduce:
  network: resources/networks/{name}.nc          # your prepared network
  reduced: resources/networks/{name}_tep.nc      # the input of your solve rule
  solved: results/networks/{name}.nc             # its output
  built: results/tep/{name}_built.nc             # the same as an ordinary network, for your later rules
  report: results/tep/{name}.html
  plan: results/tep/{name}_plan.csv              # optional: plan without a solve rule
  log: logs/tep/{name}
  threads: 2
  mem_mb: 8000
  runtime: 60                                    # minutes, for cluster executors
  # python: /path/to/env/bin/python             # if the package has an environment of its own
  options:                                       # as in the command's --config
    transmission_losses: 2                       # as in solving: options:
    time_limit: 3000                             # seconds, within the runtime
    # extra_functionality: own.py:constraints    # what your solve rule adds, but for the CO2 budget
  # pathway:                                     # optional: carry the circuits to the next myopic horizon
  #   brownfield: resources/networks/{name}_{planning_horizons}_brownfield.nc   # from which `network` is made
  #   horizons: [2030, 2040, 2050]               # all paths above then need {planning_horizons} too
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
