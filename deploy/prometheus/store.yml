# A Prometheus as the store that each site.yml writes to. It needs --web.enable-remote-write-receiver.
global:
  evaluation_interval: 15s

rule_files: [alerts.yml]
