site_name: wsn_mpi
site_description: Maximum-likelihood estimation by consensus in a wireless sensor network
site_dir: site # ignored by git
strict: true
use_directory_urls: false # so that site/index.html works without a server

theme:
  name: material
  font: false # the site loads nothing from the network
  features:
    - navigation.sections
    - navigation.footer

nav:
  - Getting started:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Usage: usage.md
  - Using it:
      - Your own deployment: inputs.md
      - Fields and time: fields.md
      - Sweeps and reports: studies.md
      - Faults: faults.md
      - When the paper's assumptions fail: radio.md
      - Clusters: clusters.md
      - Python: python.md
      - Your own algorithm: plugins.md
  - How it works:
      - Model: model.md
      - Gain design: design.md
      - Consensus: consensus.md
      - The paper: paper.md
  - Look-up:
      - Reference: reference.md
      - Performance: performance.md
      - Architecture: architecture.md

validation:
  nav:
    omitted_files: warn
    not_found: warn
    absolute_links: warn
  links:
    not_found: warn
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            show_source: false
            filters: ["!^_"]
            inherited_members: true
            show_bases: false
            members_order: source
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            separate_signature: true
            show_signature_annotations: true
            show_overloads: false
