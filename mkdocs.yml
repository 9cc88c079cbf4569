site_name: basinplan
strict: true
hooks: [manual/site.py]
extra_css: [site.css]
theme:
  name: material
  font: false
  palette: { primary: blue }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
  - toc: { permalink: true }
nav:
  - Start here: index.md
  - Your first basin: guide.md
  - Questions:
      - reliability.md
      - replay.md
      - recipes.md
      - supply.md
      - promise.md
      - month.md
      - hydropower.md
      - constraint.md
  - concepts.md
  - Reference:
      - commands.md
      - format.md
      - variants.md
      - formulas.md
      - calendar.md
      - import.md
      - rules.md
      - yield.md
      - outlook.md
      - dams.md
      - formulation.md
      - pyomo.md
      - solvers.md
      - python.md
      - other-tools.md
      - code.md
  - Evidence:
      - records.md
      - paper.md
      - speed.md
