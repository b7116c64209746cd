site_name: pypsa_benders
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - index.md
  - Tutorial: [tutorial.md]
  - How-to:
      - inputs.md
      - results.md
      - report.md
      - reliability.md
      - studies.md
      - pathways.md
      - pypsa-eur.md
      - checkpoints.md
      - cluster.md
      - policies.md
      - experiments.md
      - contributing.md
  - Explanation: [method.md, barrier.md, performance.md, case-study.md]
  - Reference: [api.md, reference.md, command-line.md, features.md, formats.md]

markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension # Equations become MathML, so the site needs no script from elsewhere.
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_"]
