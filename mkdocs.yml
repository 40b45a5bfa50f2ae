site_name: coexposure
site_description: Which of these correlated exposures affect health, in what shape, and which act together?

# The site fetches nothing when read, and works from a folder as well as from a server.
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false
plugins: []

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - tutorial.md
      - reading.md
      - manuscript.md
      - peers.md
  - Guides:
      - Data:
          - preparing.md
          - detection.md
          - missing.md
          - exposome.md
      - Outcomes:
          - binary.md
          - counts.md
          - survival.md
          - ordinal.md
          - scan.md
      - Designs and questions:
          - repeated.md
          - surveys.md
          - modifiers.md
          - windows.md
          - mediation.md
          - policy.md
          - variants.md
  - Reference:
      - reference.md
      - command.md
      - data.md
      - describe.md
      - results.md
      - figures.md
      - files.md
      - limits.md
  - Methods:
      - model.md
      - sampler.md
      - benchmarks.md
      - paper.md
      - contributing.md
