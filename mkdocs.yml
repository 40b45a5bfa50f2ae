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
      - r.md
  - Studies:
      - preparing.md
      - binary.md
      - counts.md
      - survival.md
      - ordinal.md
      - repeated.md
      - modifiers.md
      - detection.md
      - missing.md
      - surveys.md
      - exposome.md
      - policy.md
      - scan.md
  - Reference:
      - reference.md
      - command.md
      - data.md
      - describe.md
      - results.md
      - figures.md
      - files.md
      - limits.md
  - Method:
      - model.md
      - sampler.md
      - benchmarks.md
      - paper.md
      - contributing.md
