site_name: epimacro
site_description: Equilibria, optimal policy and calibration for the economics of epidemics, in JAX
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site.css]
hooks: [manual/site.py]

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.escapeall
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocs-jupyter: { include: ["*.ipynb"], include_source: true, custom_mathjax_url: " " }
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [griffe_sphinx]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorial:
      - First steps: tutorial.md
      - own-model.md
      - notebooks/first-policy.ipynb
      - notebooks/data-to-advice.ipynb
      - notebooks/new-model.ipynb
  - How-to guides:
      - explorer.md
      - policy.md
      - risk.md
      - triggers.md
      - calibration.md
      - data.md
      - dynare.md
      - batches.md
      - parallel.md
      - replication.md
      - troubleshooting.md
  - Models:
      - SIR-macro (ERT and Li): models/sir-macro.md
      - Kubota: models/kubota.md
      - Getachew: models/getachew.md
      - Market or home (CMV): models/cmv.md
      - Lockdown (AAL): models/aal.md
      - Unknown infection (FJS): models/fjs.md
      - Ages and doses (ACWW): models/acww.md
      - Investment: models/ert-capital.md
      - Waning immunity: models/ert-endemic.md
      - models/pandemic.md
  - Reference:
      - cli.md
      - api.md
      - names.md
      - model-reference.md
      - method.md
      - scorecard.md
      - performance.md
      - architecture.md
      - changelog.md
