# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a controller that is down, and not one that came back or another job
    interval: 1m
    input_series:
      - { series: 'up{job="odvr", mesh="north"}', values: 0x10 }
      - { series: 'up{job="odvr", mesh="south"}', values: 1 1 0 1x7 }
      - { series: 'up{job="other"}', values: 0x10 }
    alert_rule_test:
      - { alertname: OdvrControllerDown, eval_time: 1m, exp_alerts: [] }
      - alertname: OdvrControllerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: odvr, mesh: north }
            exp_annotations:
              summary: The controller cannot be scraped
              description: The mesh routes on, unwatched. Prometheus's list of targets gives the cause.

  - name: a site that stops writing, while another goes on
    interval: 1m
    input_series:
      - { series: 'up{job="odvr", mesh="north"}', values: 1x5 }
      - { series: 'up{job="odvr", mesh="south"}', values: 1x20 }
    alert_rule_test:
      - { alertname: OdvrMeshSilent, eval_time: 12m, exp_alerts: [] }
      - alertname: OdvrMeshSilent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: odvr, mesh: north }
            exp_annotations:
              summary: A controller's metrics have stopped arriving
              description: Check the site's Prometheus and its uplink. This ends by itself after a day.

  - name: most nodes offline, and not half or an empty fleet
    interval: 1m
    input_series:
      - { series: 'odvr_nodes_enrolled{mesh="north"}', values: 4x10 }
      - { series: 'odvr_nodes_online{mesh="north"}', values: 1x10 }
      - { series: 'odvr_nodes_enrolled{mesh="south"}', values: 4x10 }
      - { series: 'odvr_nodes_online{mesh="south"}', values: 2x10 }
      - { series: 'odvr_nodes_enrolled{mesh="new"}', values: 0x10 }
      - { series: 'odvr_nodes_online{mesh="new"}', values: 0x10 }
    alert_rule_test:
      - { alertname: OdvrMostNodesOffline, eval_time: 4m, exp_alerts: [] }
      - alertname: OdvrMostNodesOffline
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, mesh: north }
            exp_annotations:
              summary: Most nodes are offline
              description: Check the controller's own link to the mesh first.

  - name: an offline node, unless most of its own mesh is out
    interval: 1m
    input_series:
      - { series: 'odvr_node_online{mesh="north", node="n1"}', values: 0x10 }
      - { series: 'odvr_node_online{mesh="north", node="n2"}', values: 1x10 }
      - { series: 'odvr_nodes_enrolled{mesh="north"}', values: 4x10 }
      - { series: 'odvr_nodes_online{mesh="north"}', values: 3x10 }
      - { series: 'odvr_node_online{mesh="south", node="n1"}', values: 0x10 }
      - { series: 'odvr_nodes_enrolled{mesh="south"}', values: 4x10 }
      - { series: 'odvr_nodes_online{mesh="south"}', values: 1x10 }
    alert_rule_test:
      - { alertname: OdvrNodeOffline, eval_time: 4m, exp_alerts: [] }
      - alertname: OdvrNodeOffline
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, node: n1 }
            exp_annotations:
              summary: "n1 is offline"
              description: "`odvr alerts` names the likely cause."

  - name: an offline node of a lone controller, which has no mesh label
    interval: 1m
    input_series:
      - { series: 'odvr_node_online{node="n1"}', values: 0x6 1x3 }
      - { series: 'odvr_nodes_enrolled', values: 4x10 }
      - { series: 'odvr_nodes_online', values: 3x6 4x3 }
    alert_rule_test:
      - alertname: OdvrNodeOffline
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1 }
            exp_annotations:
              summary: "n1 is offline"
              description: "`odvr alerts` names the likely cause."
      - { alertname: OdvrNodeOffline, eval_time: 8m, exp_alerts: [] }

  - name: the controller's alerts, but for offline
    interval: 1m
    input_series:
      - { series: 'odvr_alerts_open{mesh="north", kind="partition"}', values: 0 0 1 1 }
      - { series: 'odvr_alerts_open{mesh="north", kind="offline"}', values: 1x3 }
    alert_rule_test:
      - { alertname: OdvrAlertOpen, eval_time: 1m, exp_alerts: [] }
      - alertname: OdvrAlertOpen
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, kind: partition }
            exp_annotations:
              summary: "The controller reports partition"
              description: "`odvr alerts` names the nodes."

  - name: a change that waits for an online node, and not for an offline one
    interval: 1m
    input_series:
      - { series: 'odvr_node_pending{mesh="north", node="n1"}', values: 1x15 }
      - { series: 'odvr_node_online{mesh="north", node="n1"}', values: 1x15 }
      - { series: 'odvr_node_pending{mesh="south", node="n1"}', values: 1x15 }
      - { series: 'odvr_node_online{mesh="south", node="n1"}', values: 0x15 }
    alert_rule_test:
      - { alertname: OdvrChangeNotApplied, eval_time: 9m, exp_alerts: [] }
      - alertname: OdvrChangeNotApplied
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, node: n1 }
            exp_annotations:
              summary: "n1 is online, but has not confirmed a change"
              description: Its agent's log says why.

  - name: searches that mostly fail, and not a few or a small share
    interval: 1m
    input_series:
      - { series: 'odvr_failed_searches_total{mesh="north", node="cut-off"}', values: 0+10x20 }
      - { series: 'odvr_discoveries_total{mesh="north", node="cut-off"}', values: 0+8x20 }
      - { series: 'odvr_repairs_total{mesh="north", node="cut-off"}', values: 0+4x20 }
      - { series: 'odvr_failed_searches_total{mesh="north", node="quiet"}', values: 0+1x20 }
      - { series: 'odvr_discoveries_total{mesh="north", node="quiet"}', values: 0+1x20 }
      - { series: 'odvr_repairs_total{mesh="north", node="quiet"}', values: 0+0x20 }
      - { series: 'odvr_failed_searches_total{mesh="north", node="busy"}', values: 0+10x20 }
      - { series: 'odvr_discoveries_total{mesh="north", node="busy"}', values: 0+15x20 }
      - { series: 'odvr_repairs_total{mesh="north", node="busy"}', values: 0+15x20 }
    alert_rule_test:
      - { alertname: OdvrSearchesFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: OdvrSearchesFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, node: cut-off }
            exp_annotations:
              summary: "Most of cut-off's searches find no route"
              description: It is cut off, or it keeps sending to addresses that nobody has.

  - name: frames that keep failing authentication, and not a burst or other drops
    interval: 1m
    input_series:
      - { series: 'odvr_dropped_frames_total{mesh="north", node="n1", reason="unknown_key"}', values: 0+15x20 }
      - { series: 'odvr_dropped_frames_total{mesh="north", node="n2", reason="bad_tag"}', values: 0+15x20 }
      - { series: 'odvr_dropped_frames_total{mesh="north", node="n3", reason="bad_tag"}', values: 0 50x19 }
      - { series: 'odvr_dropped_frames_total{mesh="north", node="n4", reason="replayed"}', values: 0+15x20 }
    alert_rule_test:
      - { alertname: OdvrAuthenticationFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: OdvrAuthenticationFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, node: n1 }
            exp_annotations:
              summary: "n1 keeps hearing frames that fail authentication"
              description: A neighbour has another mesh key, or someone is forging frames.
          - exp_labels: { severity: warning, mesh: north, node: n2 }
            exp_annotations:
              summary: "n2 keeps hearing frames that fail authentication"
              description: A neighbour has another mesh key, or someone is forging frames.

  - name: reports that keep being limited, and not once
    interval: 1m
    input_series:
      - { series: 'odvr_limited_reports_total{mesh="north", node="n1"}', values: 0+5x20 }
      - { series: 'odvr_limited_reports_total{mesh="north", node="n2"}', values: 0 5x19 }
    alert_rule_test:
      - { alertname: OdvrReportsLimited, eval_time: 9m, exp_alerts: [] }
      - alertname: OdvrReportsLimited
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, mesh: north, node: n1 }
            exp_annotations:
              summary: "The controller keeps holding back n1's reports"
              description: Its agent may be restarting in a loop, or two may share one state folder.
