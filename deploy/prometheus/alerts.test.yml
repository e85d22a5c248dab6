# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a dead controller is reported, and its nodes are not
    interval: 1m
    input_series:
      - { series: 'up{job="ctl-controller",instance="head"}', values: 1x4 0x20 }
      - { series: 'ctl_controller_leader{job="ctl-controller",instance="head"}', values: 1x4 stale }
      - { series: 'up{job="ctl-node",node="n1"}', values: 1x4 0x20 }
    alert_rule_test:
      - { alertname: CtlNoLeader, eval_time: 4m, exp_alerts: [] }
      - { alertname: CtlControllerDown, eval_time: 4m, exp_alerts: [] }
      - alertname: CtlNoLeader
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No controller leads, so no run or job can start." }
      - alertname: CtlControllerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, job: ctl-controller, instance: head }
            exp_annotations: { summary: "Controller head does not answer." }
      - { alertname: CtlNodeDown, eval_time: 20m, exp_alerts: [] }

  - name: a node that stays down is reported, and one that reboots is not
    interval: 1m
    input_series:
      - { series: 'ctl_controller_leader{instance="head"}', values: 1x20 }
      - { series: 'ctl_controller_leader{instance="standby"}', values: 0x20 }
      - { series: 'up{job="ctl-node",node="n1"}', values: 0x20 }
      - { series: 'up{job="ctl-node",node="n2"}', values: 1x6 0 0 0 1x10 }
    alert_rule_test:
      - alertname: CtlNodeDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: { severity: warning, job: ctl-node, node: n1 }
            exp_annotations: { summary: "Node n1 is down." }
      - { alertname: CtlNoLeader, eval_time: 9m, exp_alerts: [] }

  - name: only the node in trouble is reported
    interval: 1m
    input_series:
      - { series: 'ctl_agent_bus_reconnects_total{node="n1"}', values: 0+1x20 }
      - { series: 'ctl_agent_bus_reconnects_total{node="n2"}', values: 40x20 }
      - { series: 'ctl_node_memory_total_bytes{node="n1"}', values: 100x20 }
      - { series: 'ctl_node_memory_total_bytes{node="n2"}', values: 100x20 }
      - { series: 'ctl_node_memory_available_bytes{node="n1"}', values: 4x20 }
      - { series: 'ctl_node_memory_available_bytes{node="n2"}', values: 6x20 }
    alert_rule_test:
      - alertname: CtlAgentReconnecting
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1 }
            exp_annotations: { summary: "The agent of n1 keeps losing the broker." }
      - alertname: CtlNodeLowMemory
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1 }
            exp_annotations: { summary: "Node n1 has under 5% of its memory available." }

  - name: full, read-only and hung filesystems are told apart
    interval: 1m
    input_series:
      - { series: 'ctl_node_filesystem_size_bytes{node="n1",mountpoint="/"}', values: 100x20 }
      - { series: 'ctl_node_filesystem_available_bytes{node="n1",mountpoint="/"}', values: 50 50 1x18 }
      - { series: 'ctl_node_filesystem_size_bytes{node="n1",mountpoint="/image"}', values: 100x20 }
      - { series: 'ctl_node_filesystem_available_bytes{node="n1",mountpoint="/image"}', values: 0x20 }
      - { series: 'ctl_node_filesystem_readonly{node="n1",mountpoint="/image"}', values: 1x20 }
      - { series: 'ctl_node_filesystem_error{node="n1",mountpoint="/"}', values: 0x20 }
      - { series: 'ctl_node_filesystem_error{node="n1",mountpoint="/home"}', values: 1x20 }
    alert_rule_test:
      - { alertname: CtlFilesystemFull, eval_time: 10m, exp_alerts: [] }
      - alertname: CtlFilesystemFull
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1, mountpoint: / }
            exp_annotations: { summary: "/ on n1 has under 5% free." }
      - alertname: CtlFilesystemHung
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1, mountpoint: /home }
            exp_annotations: { summary: "/home on n1 hangs or cannot be measured." }

  - name: a queue that is merely full is not stalled
    interval: 1m
    input_series:
      - { series: 'ctl_controller_queue_jobs{queue="stuck",state="waiting"}', values: 5x70 }
      - { series: 'ctl_controller_queue_jobs{queue="stuck",state="running"}', values: 0x70 }
      - { series: 'ctl_controller_job_wait_seconds_count{queue="stuck"}', values: 8x70 }
      - { series: 'ctl_controller_queue_jobs{queue="full",state="waiting"}', values: 5x70 }
      - { series: 'ctl_controller_queue_jobs{queue="full",state="running"}', values: 8x70 }
      - { series: 'ctl_controller_job_wait_seconds_count{queue="full"}', values: 8x70 }
    alert_rule_test:
      - { alertname: CtlQueueStalled, eval_time: 30m, exp_alerts: [] }
      - alertname: CtlQueueStalled
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning, queue: stuck, state: waiting }
            exp_annotations: { summary: "Queue stuck has waiting jobs and starts none." }

  - name: a queue whose jobs wait by design is not stalled
    interval: 1m
    input_series:
      - { series: 'ctl_controller_queue_jobs{queue="night",state="waiting"}', values: 1x130 }
      - { series: 'ctl_controller_queue_jobs{queue="night",state="running"}', values: 0x130 }
      - { series: 'ctl_controller_job_wait_seconds_count{queue="night"}', values: 0x130 }
      - { series: 'ctl_controller_queue_stalled{queue="night"}', values: 0x65 1x64 }
    alert_rule_test:
      - { alertname: CtlQueueStalled, eval_time: 65m, exp_alerts: [] }
      - alertname: CtlQueueStalled
        eval_time: 130m
        exp_alerts:
          - exp_labels: { severity: warning, queue: night, state: waiting }
            exp_annotations: { summary: "Queue night has waiting jobs and starts none." }

  - name: faults of a node and of the stored state are reported while they last
    interval: 1m
    input_series:
      - { series: 'ctl_controller_node_fault{node="n1",kind="journal"}', values: 1x10 stale }
      - { series: 'ctl_controller_node_fault{node="n2",kind="keeper"}', values: _x5 1 1 stale }
      - { series: 'ctl_controller_state_fault{instance="head",kind="missing"}', values: 1x10 0x5 }
      - { series: 'ctl_controller_state_fault{instance="head",kind="damaged"}', values: 0x15 }
    alert_rule_test:
      - alertname: CtlNodeFault
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, node: n1, kind: journal }
            exp_annotations: { summary: "Node n1 is out of service (journal): see ctl doctor." }
      - alertname: CtlStateFault
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: head, kind: missing }
            exp_annotations:
              { summary: "Controller head refuses to lead on the stored state (missing): see ctl doctor." }
      - { alertname: CtlNodeFault, eval_time: 13m, exp_alerts: [] }
      - { alertname: CtlStateFault, eval_time: 13m, exp_alerts: [] }

  - name: lost jobs are reported for a while, and failed ones never
    interval: 1m
    input_series:
      - { series: 'ctl_controller_jobs_total{queue="now",outcome="lost"}', values: 0 0 1x30 }
      - { series: 'ctl_controller_jobs_total{queue="now",outcome="failed"}', values: 0+5x30 }
    alert_rule_test:
      - alertname: CtlJobsLost
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, queue: now, outcome: lost }
            exp_annotations: { summary: "Queue now has lost jobs." }
      - { alertname: CtlJobsLost, eval_time: 25m, exp_alerts: [] }

  - name: denials and slow dispatches are reported once they begin
    interval: 1m
    input_series:
      - { series: 'ctl_controller_refusals_total{kind="denied"}', values: 0+1x14 15+20x30 }
      - { series: 'ctl_controller_dispatch_duration_seconds_bucket{le="1"}', values: 0+10x14 140x30 }
      - { series: 'ctl_controller_dispatch_duration_seconds_bucket{le="5"}', values: 0+10x45 }
      - { series: 'ctl_controller_dispatch_duration_seconds_bucket{le="+Inf"}', values: 0+10x45 }
    alert_rule_test:
      - { alertname: CtlManyDenials, eval_time: 14m, exp_alerts: [] }
      - { alertname: CtlSlowDispatch, eval_time: 14m, exp_alerts: [] }
      - alertname: CtlManyDenials
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, kind: denied }
            exp_annotations: { summary: "Many requests are denied: see ctl audit." }
      - alertname: CtlSlowDispatch
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "A tenth of all runs take over 1 s to dispatch." }
