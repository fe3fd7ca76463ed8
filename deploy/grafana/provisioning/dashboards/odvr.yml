apiVersion: 1

providers:
  - name: odvr
    type: file
    options:
      path: /etc/grafana/dashboards
