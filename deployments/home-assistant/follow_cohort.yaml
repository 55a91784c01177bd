blueprint:
  name: Follow a tclplan cohort
  description: >-
    Moves a thermostat's setpoint as its cohort's commands say, and puts it back when they end.
    Change the setpoint or the mode yourself to opt out.
  domain: automation
  input:
    thermostat:
      name: Thermostat
      selector: {entity: {filter: {domain: climate}}}
    topic:
      name: The cohort's topic
      description: tclplan/SITE/cohort/GROUP/NUMBER
      selector: {text: {}}
    kind:
      name: What the group does
      description: The thermostat is left alone while it does the other.
      default: cooling
      selector: {select: {options: [cooling, heating]}}
    unit:
      name: The unit in which Home Assistant shows temperatures
      selector: {select: {options: [C, F]}}
    allowance:
      name: Allowance
      description: The setpoint is never moved further than this, in that unit.
      selector: {number: {min: 0, max: 10, step: 0.5, mode: box}}
    lockout_minutes:
      name: The compressor's lockout
      description: A change that could start or stop the compressor waits this long after it last did either.
      default: 5
      selector: {number: {min: 0, max: 60, step: 0.1, unit_of_measurement: min, mode: box}}
    schedule:
      name: A text helper for the commands
      description: Of this automation alone, with a maximum length of 255 and no initial value.
      selector: {entity: {filter: {domain: input_text}}}
    memory:
      name: A text helper for your own setpoint
      description: Another of the same kind.
      selector: {entity: {filter: {domain: input_text}}}

mode: queued
max: 50

triggers:
  - {trigger: mqtt, topic: !input topic, qos: 1, id: message}
  - {trigger: state, entity_id: !input thermostat}
  - {trigger: time_pattern, minutes: "*", id: clock}
  - {trigger: homeassistant, event: start, id: start}

variables:
  thermostat: !input thermostat
  kind: !input kind
  unit: !input unit
  allowance: !input allowance
  lockout_minutes: !input lockout_minutes
  schedule: !input schedule
  memory: !input memory

conditions:
  - alias: The clock matters only with commands or a moved setpoint
    condition: template
    value_template: "{{ trigger.id != 'clock' or '[[' in states(schedule) or 'own' in states(memory) }}"

actions:
  - if: "{{ state_attr(schedule, 'max') != 255 or state_attr(memory, 'max') != 255 or schedule == memory }}"
    then:
      - {stop: "Give this automation two text helpers, each with a maximum length of 255.", error: true}

  # The commands are kept, so that they end on time with no broker. The helper has room for the next nine, as
  # [issued, origin, [[start, end, offset], ...]], with start and end in seconds from the origin.
  - if: "{{ trigger.id == 'message' and trigger.payload_json is mapping }}"
    then:
      - variables:
          message: "{{ trigger.payload_json }}"
          issued: "{{ as_timestamp(message.get('issued'), 0) }}"
          newest: "{{ (states(schedule) | from_json([0]))[0] }}"
      - alias: A broker that has crashed may bring back an older message, which can only stop us
        if: >-
          {{ message.get('format_version') == 1 and message.get('commands') is list
             and (issued >= newest or not message.commands) }}
        then:
          - action: input_text.set_value
            target: {entity_id: !input schedule}
            data:
              value: >-
                {% set origin = now().timestamp() | int %}
                {% set found = namespace(commands=[]) %}
                {% for each in message.commands if each is mapping and each.get('offset') is number %}
                  {% set start = as_timestamp(each.get('start'), 0) | int - origin %}
                  {% set end = as_timestamp(each.get('end'), 0) | int - origin %}
                  {% set scale = (1.8 if unit == 'F' else 1) / (1.8 if each.get('unit') == 'F' else 1) %}
                  {% if start > -origin and end > 0 %}
                    {% set found.commands = found.commands + [[start, end, (each.offset * scale) | round(2)]] %}
                  {% endif %}
                {% endfor %}
                {{ [[[issued, origin + 300] | min, newest] | max, origin, found.commands[:9]] | to_json }}
          - action: homeassistant.save_persistent_states

  - condition: "{{ has_value(thermostat) }}"

  # While the setpoint is moved, the memory has the customer's `own`, the one that we `asked` for, and either
  # what the thermostat then `showed`, or what it showed `before` if it has not answered yet.
  - alias: What has become of the setpoint
    variables:
      time: "{{ now().timestamp() | int }}"
      kept: "{{ states(memory) | from_json({}) }}"
      moved: "{{ 'own' in kept }}"
      hvac_mode: "{{ states(thermostat) }}"
      limit: "{{ 'target_temp_high' if kind == 'cooling' else 'target_temp_low' }}"
      key: "{{ kept.key if moved else limit if state_attr(thermostat, limit) is number else 'temperature' }}"
      setpoint: "{{ state_attr(thermostat, key) }}"
      readable: "{{ setpoint is number and (not moved or hvac_mode in [kept.mode, 'off']) }}"
      # A thermostat may round what it is asked for.
      ours: >-
        {{ moved and readable and (
             setpoint == kept.showed if 'showed' in kept else
             (setpoint - kept.asked) | abs <= [(setpoint - kept.before) | abs, 1 if unit == 'F' else 0.5] | min) }}
      unanswered: "{{ readable and not ours and setpoint == kept.get('before') }}"
      overridden: "{{ moved and readable and hvac_mode == kept.mode and not ours and not unanswered }}"
      opted_out: "{{ overridden or (moved and hvac_mode != kept.mode) or time < kept.get('out_until', 0) }}"

  - alias: Where it should be
    variables:
      command: >-
        {% set _, origin, commands = states(schedule) | from_json([0, 0, []]) %}
        {% set running = commands | selectattr(0, 'le', time - origin) | selectattr(1, 'gt', time - origin) | list %}
        {{ {'end': origin + running[0][1], 'offset': running[0][2]} if running else {} }}
      own: "{{ kept.own if moved else setpoint }}"
      wanted: >-
        {% if command and readable and not opted_out and hvac_mode in [kind[:4], 'heat_cool', 'auto'] %}
          {% set step = state_attr(thermostat, 'target_temp_step') or (1 if unit == 'F' else 0.5) %}
          {% set most = (allowance / step + 0.001) | int %}
          {% set steps = [-most, (command.offset / step) | round | int, most] | median %}
          {% set lowest = state_attr(thermostat, 'target_temp_low' if key == 'target_temp_high' else 'min_temp') %}
          {% set highest = state_attr(thermostat, 'target_temp_high' if key == 'target_temp_low' else 'max_temp') %}
          {{ [[lowest, own] | min, (own + steps * step) | round(2), [highest, own] | max] | median }}
        {% else %}
          {{ own }}
        {% endif %}

  # Some thermostats obey a new setpoint at once, whatever their lockout. After a restart the last switch is unknown.
  - alias: Whether to move it now
    variables:
      activity: "{{ state_attr(thermostat, 'hvac_action') }}"
      switched: "{{ time if trigger.id == 'start' or activity != kept.get('activity', '') else kept.switched }}"
      due: >-
        {{ readable and not overridden and (not moved or ours or unanswered) and
           (wanted != (kept.asked if moved else setpoint) or (unanswered and time >= kept.asked_at + 300)) }}
      cannot_switch: >-
        {{ due and (hvac_mode == 'off' or hvac_mode != 'auto' and
           activity == (kind if (wanted < setpoint) == (kind == 'cooling') else 'idle')) }}
      moving: "{{ due and (cannot_switch or time - switched > 60 * lockout_minutes) }}"
      # An opt-out lasts until the cohort has had no command for an hour.
      always: >-
        {{ {'activity': activity, 'switched': time if moving and not cannot_switch else switched,
            'out_until': command.end + 3600 if opted_out and command else kept.get('out_until', 0)} }}
      origin: "{{ {'key': key, 'mode': kept.get('mode', hvac_mode), 'own': own} }}"
      to_keep: >-
        {% if moving %}
          {{ dict(always, asked=wanted, before=setpoint, asked_at=time, **origin) }}
        {% elif not moved or overridden or (ours and kept.asked == own) %}
          {{ always }}
        {% elif ours %}
          {{ dict(always, asked=kept.asked, showed=setpoint, **origin) }}
        {% else %}
          {{ dict(kept, **always) }}
        {% endif %}

  # The customer's setpoint is on disk before it is moved, so that not even a power cut loses it.
  - if: "{{ to_keep != kept }}"
    then:
      - action: input_text.set_value
        target: {entity_id: !input memory}
        data: {value: "{{ to_keep | to_json }}"}
      - if: "{{ moved or moving }}"
        then:
          - action: homeassistant.save_persistent_states

  - condition: "{{ moving }}"
  - action: climate.set_temperature
    target: {entity_id: !input thermostat}
    data: >-
      {% set other = {'target_temp_high': 'target_temp_low', 'target_temp_low': 'target_temp_high'}.get(key) %}
      {{ {key: wanted, other: state_attr(thermostat, other)} if other else {key: wanted} }}
