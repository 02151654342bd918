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
      - For an engineer: tutorial-plant.md
      - For a researcher: tutorial-agent.md
      - concepts.md
  - Plan:
      - planning.md
      - plant-tables.md
      - work.md
      - defects.md
      - plant-planner.md
      - plant-yardsticks.md
  - From your records:
      - prognostics.md
      - records.md
      - life.md
      - repair.md
      - studies.md
  - Research:
      - environments.md
      - plant-environment.md
      - field.md
      - laws.md
      - published-problems.md
      - suite.md
      - agents.md
      - plant-agents.md
      - learning-agent.md
      - uncertainty.md
      - ppo.md
      - clients.md
      - tuning.md
  - Reference:
      - file-formats.md
      - outputs.md
      - api.md
      - benchmarks.md
      - departures.md
      - architecture.md
      - changelog.md
