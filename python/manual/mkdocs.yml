site_name: niw
docs_dir: pages
use_directory_urls: false
hooks: [pages.py]
nav:
  - Guides: index.md
  - Python's reference: reference.md
not_in_nav: /project/
validation:
  anchors: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: ["pages.py:FencedExamples"]
            show_root_heading: true
            show_source: false
            inherited_members: true
            merge_init_into_class: true
            filters: ["!^_"]
            allow_inspection: false
