# From this folder, at a path that the worker sees too:
#   prefect work-pool create tclplan --type process
#   prefect --no-prompt deploy --all
#   prefect worker start --pool tclplan
# The worker imports the flow from the installed package, and runs it in this folder.
name: tclplan

definitions:
  planning: &planning
    entrypoint: flows.planning.plan_flow
    work_pool:
      name: tclplan

# Each site has two schedules, in UTC. The first comes five minutes before a period and plans it. The second comes
# after the period has begun and is skipped unless the first left no plan.
deployments:
  - <<: *planning
    name: gainesville
    parameters:
      settings_file: sites/gainesville.toml
    schedules:
      - { slug: plan, cron: "55 5,11,17,23 * * *", timezone: UTC }
      - { slug: second-try, cron: "10 0,6,12,18 * * *", timezone: UTC }

  - <<: *planning
    name: duluth
    parameters:
      settings_file: sites/duluth.toml
    schedules:
      - { slug: plan, cron: "55 * * * *", timezone: UTC }
      - { slug: second-try, cron: "10 * * * *", timezone: UTC }
