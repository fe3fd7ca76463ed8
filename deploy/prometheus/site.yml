# One of these beside each controller sends its metrics to a shared store, which runs alerts.yml.
global:
  scrape_interval: 15s
  external_labels:
    # Give each site its own, or their series collide in the store.
    mesh: north

scrape_configs:
  - job_name: odvr
    authorization:
      credentials_file: odvr-viewer.key
    static_configs:
      - targets: ["127.0.0.1:7701"]

remote_write:
  - url: https://metrics.example/api/v1/write
