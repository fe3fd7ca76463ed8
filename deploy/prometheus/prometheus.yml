# A Prometheus on the controller's machine. See docs/monitoring.md.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The rules and the Grafana dashboard look for this name.
  - job_name: odvr
    authorization:
      credentials_file: odvr-viewer.key
    static_configs:
      - targets: ["127.0.0.1:7701"]
