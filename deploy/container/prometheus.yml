global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: odvr
    scheme: https
    tls_config:
      ca_file: /var/lib/odvr-scrape/dashboard.crt
      # The certificate that the controller signs for itself always has this name.
      server_name: localhost
    authorization:
      credentials_file: /var/lib/odvr-scrape/odvr-viewer.key
    static_configs:
      - targets: ["controller:7701"]
