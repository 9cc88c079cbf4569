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
      - questions/reliability.md
      - questions/replay.md
      - questions/recipes.md
      - questions/supply.md
      - questions/promise.md
      - questions/month.md
      - questions/hydropower.md
      - questions/constraint.md
  - concepts.md
  - Reference:
      - reference/commands.md
      - reference/format.md
      - reference/variants.md
      - reference/formulas.md
      - reference/calendar.md
      - reference/import.md
      - reference/rules.md
      - reference/searches.md
      - reference/assured.md
      - reference/outlooks-and-forecasts.md
      - reference/turbines-and-outlets.md
      - reference/formulation.md
      - reference/pyomo.md
      - reference/edited-models.md
      - reference/solvers.md
      - reference/python.md
      - reference/other-tools.md
      - reference/code.md
  - Evidence:
      - evidence/records.md
      - evidence/paper.md
      - evidence/speed.md
