- id: rolekeeper-lint
  name: rolekeeper lint
  description: Check EDA-style roles, groups and users. Name their folders in args.
  language: python
  entry: rolekeeper lint
  args: [--fail-on=warning, access]
  # A reference may lead to any file, so all are read. And a commit that only deletes a role names no file.
  pass_filenames: false
  always_run: true
