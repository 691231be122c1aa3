site_name: bayessurv
theme: readthedocs
use_directory_urls: false
hooks: [docs/mathml.py]
extra_css: [style.css]
exclude_docs: "*.py"
nav:
  - A first analysis: index.md
  - Worked analyses:
      - A trial with adjustment: trial.md
      - A reliability report: reliability-report.md
      - A Bayesian workflow: workflow.md
      - A simulation study: simulation-study.md
      - Late entry: late-entry.md
      - Competing risks: competing-risks.md
  - Methods:
      - Which estimator?: which-estimator.md
      - Choosing a prior: priors.md
      - Constraints: constraints.md
      - Comparing groups: comparisons.md
      - Regression: regression.md
      - Life testing: life-testing.md
      - The mathematics: methods.md
  - Working with it:
      - Plots: plots.md
      - Files and the command line: files.md
      - NumPyro and ArviZ: numpyro.md
      - Batches, precision and GPUs: batches.md
      - Coming from R or lifelines: coming-from.md
      - Speed: speed.md
      - API reference: api.md
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            # The rest of the interface in CONTRIBUTING.md is for those who add a curve or a prior.
            filters:
              - "!^_"
              - "!_(at|to|law|draws|times|from|jump_mass|levy|survival_chance|latent_rise)$"
              - "!^(knots|landmarks|extent|traits|data_table|heading|workspace|answer|title|is_valid|signed|positive_cumulative|time_at_hazard|prior_guess|route_to_limits)$"
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            separate_signature: true
            show_source: false
