apiVersion: 1

datasources:
  - name: odvr
    uid: odvr-prometheus
    type: prometheus
    access: proxy
    # Grafana takes this from its environment.
    url: $PROMETHEUS_URL
    jsonData:
      timeInterval: 15s
