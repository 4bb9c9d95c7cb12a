route:
  receiver: operators
  group_by: [alertname, site]
  # A ramp is old news within a minute. Keep this below rampwatch's alertmanager.min_firing.
  group_wait: 5s
  group_interval: 30s
  repeat_interval: 4h

# When the brokers are away everything lags, and one alert says enough.
inhibit_rules:
  - source_matchers: [alertname="RampwatchKafkaUnreachable"]
    target_matchers: [alertname="RampwatchLagging"]
    equal: [instance]

receivers:
  # As it stands, alerts show only on Alertmanager's own page. Add yours here, for example:
  #   webhook_configs:
  #     - url: https://hooks.example.com/rampwatch
  #       send_resolved: true
  - name: operators
