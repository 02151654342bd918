site_name: mendgym
use_directory_urls: false  # so that the site opens from a folder
hooks: [scripts/site_hooks.py]
watch: [README.md, CHANGELOG.md, mendgym]

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and import nothing
            docstring_style: null
            filters: public
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - For a researcher: tutorial-agent.md
      - For an engineer: tutorial-plant.md
      - concepts.md
  - Do research:
      - environments.md
      - laws.md
      - agents.md
      - uncertainty.md
      - suite.md
      - ppo.md
      - clients.md
      - tuning.md
  - Plan a site:
      - plant-tables.md
      - records.md
      - planning.md
      - review.md
  - Fit your data:
      - life.md
      - prognostics.md
      - repair.md
      - studies.md
  - Reference:
      - benchmarks.md
      - reference/commands.md
      - reference/columns.md
      - reference/environments.md
      - reference/settings.md
      - file-formats.md
      - solvers.md
      - fleets.md
      - api.md
      - departures.md
      - architecture.md
      - changelog.md
