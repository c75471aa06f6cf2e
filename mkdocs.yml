# `tools/bazelw run //docs:mkdocs -- build` writes the manual to build/site/index.html.
site_name: extremax
site_description: Explain, forecast and suppress extreme events in chaotic systems, in JAX.
site_dir: build/site
strict: true
validation:
  absolute_links: warn
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
exclude_docs: |
  BUILD
  *_test.py
  __pycache__/
watch: [packages, README.md]

# A page that is not named here is added at the end. The reference gains a page for each package.
nav:
  - Home: index.md
  - Learn:
      - tutorials/ode.md
      - tutorials/file.md
      - tutorials/sensors.md
      - tutorials/plant.md
      - tutorials/rare.md
      - tutorial.md
      - sensitivity.md
      - when-to-use.md
  - Use:
      - reading-a-report.md
      - choices.md
      - plants.md
      - rare-events.md
      - external.md
      - own-data.md
      - forecasting.md
      - files.md
      - embedding.md
  - Case studies:
      - studies/grid.md
      - studies/seizures.md
      - studies/heat-waves.md
  - Systems:
      - kolmogorov.md
      - fitzhugh-nagumo.md
      - rogue-waves.md
      - gallery.md
      - jobs.md
  - Background:
      - method.md
      - paper.md
      - performance.md
      - formats.md
  - API reference:
      - api/index.md
  - Contribute:
      - CONTRIBUTING.md
      - development.md
      - adding-a-system.md
      - adding-a-job.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]
  palette:
    primary: blue grey
extra_css: [theme/manual.css]
extra:
  generator: false
  # Without this, the offline plugin loads its own from the web.
  polyfills: [theme/iframe-worker.js]

hooks:
  - tools/manual/front_page.py
  - tools/manual/reference.py
  - tools/manual/navigation.py
  - tools/manual/notebooks.py
  - tools/manual/mathematics.py

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [packages]
          options:
            docstring_section_style: list
            extensions: [tools/manual/reference.py:Doctests]
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  # GitHub's anchors, so that a link works there too.
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
