apiVersion: 1
providers:
  - name: rampwatch
    folder: rampwatch
    type: file
    options:
      path: /etc/grafana/dashboards
