apiVersion: 1
datasources:
  # The dashboards refer to this uid.
  - uid: rampwatch-prometheus
    name: Prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 5s
