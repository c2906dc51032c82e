site_name: unbiasedns
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [wide.css]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
validation: { anchors: warn, omitted_files: warn }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
nav:
  - Home: index.md
  - Using it:
      - tutorial.md
      - analysis.md
      - settings.md
      - data.md
      - priors.md
      - slow-runs.md
      - few-calls.md
      - results.md
      - publishing.md
      - reuse.md
      - warnings.md
      - rare-events.md
      - reliability.md
      - clusters.md
      - frameworks.md
  - Looking up:
      - api.md
      - reference.md
      - glossary.md
      - file-format.md
  - Behind it:
      - method.md
      - benchmarks.md
      - papers.md
      - development.md
