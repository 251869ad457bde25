blueprint:
  name: Film night
  description: >-
    Dims a room's lights while its player plays, brings them half up for a pause, and puts them back as they were at the
    credits or a stop. A light that is off stays off.
  domain: automation
  homeassistant:
    min_version: 2025.4.0
  input:
    playback:
      name: Playback
      description: The playback sensor of this room's source, on the semcast device.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: sensor
            device_class: enum
    lights:
      name: Lights
      selector:
        entity:
          multiple: true
          filter:
            domain: light
    dimmed:
      name: Brightness while playing
      description: A light that is darker already stays so. 0 switches the lights off.
      default: 10
      selector:
        number: { min: 0, max: 100, unit_of_measurement: "%" }
    fade:
      name: Fade
      default: 2
      selector:
        number: { min: 0, max: 30, unit_of_measurement: s }
    kinds:
      name: Dim for
      default: [film, episode, live, other]
      selector:
        select:
          multiple: true
          mode: list
          options:
            - { value: film, label: Films }
            - { value: episode, label: Episodes }
            - { value: live, label: Live TV }
            - { value: music, label: Music }
            - { value: other, label: "Anything else, or what the player does not name" }
    adverts:
      name: Advertising breaks
      collapsed: true
      input:
        breaks:
          name: Break sensor
          description: The advertising break sensor of the same source. The two settings below need it.
          default: []
          selector:
            entity:
              filter:
                integration: mqtt
                domain: binary_sensor
        half_up_in_breaks:
          name: Bring the lights half up
          default: false
          selector:
            boolean:
        speaker:
          name: Mute this player
          default: []
          selector:
            entity:
              filter:
                domain: media_player

# One run lasts from the first play to the stop, and follows the sensors by itself.
mode: single
max_exceeded: silent

trigger_variables:
  playback: !input playback
  lights: !input lights
  memory_topic: "semcast/film_night/{{ playback }}/{{ lights[0] }}"

triggers:
  - trigger: state
    entity_id: !input playback
    from: [stopped, paused]
    to: playing
  # A run keeps what it has to undo in a retained message, so that it goes on after Home Assistant restarts.
  - trigger: mqtt
    topic: "{{ memory_topic }}"

variables:
  dimmed: !input dimmed
  fade: !input fade
  kinds: !input kinds
  breaks: !input breaks
  half_up_in_breaks: !input half_up_in_breaks
  speaker: !input speaker
  memory: "{{ trigger.payload_json | default({}) }}"

conditions:
  # What is left from another evening is not undone.
  - "{{ trigger.platform != 'mqtt' or now().timestamp() - memory.get('saved_at', 0) < 12 * 3600 }}"

actions:
  - variables:
      # One of `up`, `half` and `dim`.
      level: "{{ memory.get('level', 'up') }}"
      changed_at: "{{ memory.get('changed_at', 0) }}"
      # For each light that was on, its brightness at each level.
      held: "{{ memory.get('held', {}) }}"
      has_muted: "{{ memory.get('has_muted', false) }}"
  - repeat:
      while: "{{ true }}"
      sequence:
        - alias: A gateway that shuts down says stopped just before it goes
          wait_template: "{{ not is_state(playback, 'stopped') }}"
          timeout: 2
        - alias: Sit out a restart, after which the gateway may say stopped until it has found its player
          if: >-
            {{ (repeat.first and trigger.platform == 'mqtt')
               or (states[playback] is not none and not has_value(playback)) }}
          then:
            - wait_template: "{{ states[playback] is none or has_value(playback) }}"
            - delay: 2
            - wait_template: "{{ not is_state(playback, 'stopped') }}"
              timeout: 10
            - delay: 1

        - variables:
            seen: >-
              {{ [states(playback), state_attr(playback, 'kind'), state_attr(playback, 'credits'),
                  states(breaks) if breaks else none] }}
            is_over: "{{ states[playback] is none or is_state(playback, 'stopped') }}"
            is_watching: >-
              {{ is_state(playback, ['playing', 'paused']) and (state_attr(playback, 'kind') or 'other') in kinds }}
            is_break: "{{ is_watching and breaks | length > 0 and is_state(breaks, 'on') }}"
            wanted: >-
              {% if not is_over and not has_value(playback) %} {{ level }}
              {% elif not is_watching or state_attr(playback, 'credits') %} up
              {% elif is_state(playback, 'paused') %} {{ 'up' if level == 'up' else 'half' }}
              {% elif is_break and half_up_in_breaks %} half
              {% else %} dim
              {% endif %}

        - alias: Mute for a break
          if: "{{ is_break and speaker | length > 0 and not has_muted and not state_attr(speaker, 'is_volume_muted') }}"
          then:
            - action: media_player.volume_mute
              data: { entity_id: "{{ speaker }}", is_volume_muted: true }
              continue_on_error: true
            - variables: { has_muted: true }
        - alias: Unmute after it
          if: "{{ has_muted and not is_break and (is_over or has_value(playback)) }}"
          then:
            - action: media_player.volume_mute
              data: { entity_id: "{{ speaker }}", is_volume_muted: false }
              continue_on_error: true
            - variables: { has_muted: false }

        - if: "{{ wanted != level }}"
          then:
            - alias: Note how the lights are, unless they are still on their way up
              if: "{{ level == 'up' and now().timestamp() - changed_at > fade + 3 }}"
              then:
                - variables:
                    held: >-
                      {% set found = namespace(lights=[]) %}
                      {% for light in expand(lights) if light.state == 'on' %}
                        {% set can_dim = light.attributes.get('brightness') is number %}
                        {% set up = light.attributes.brightness | int if can_dim else 255 %}
                        {% set dim = [up, (dimmed * 2.55) | round | int] | min if can_dim else 0 %}
                        {% set levels = {'up': up, 'half': (up + dim + 1) // 2, 'dim': dim} %}
                        {% set found.lights = found.lights + [(light.entity_id, levels)] %}
                      {% endfor %}
                      {{ dict(found.lights) }}
              else:
                - alias: Let go of lights that someone has switched off
                  variables:
                    held: >-
                      {% set kept = namespace(lights=[]) %}
                      {% for light, levels in held.items() if not (levels[level] > 0 and is_state(light, 'off')
                           and states[light].last_changed.timestamp() > changed_at) %}
                        {% set kept.lights = kept.lights + [(light, levels)] %}
                      {% endfor %}
                      {{ dict(kept.lights) }}
            - variables:
                level: "{{ wanted }}"
                changed_at: "{{ now().timestamp() }}"
            - repeat:
                for_each: "{{ held | list }}"
                sequence:
                  # A brightness of 0 switches a light off.
                  - action: light.turn_on
                    data:
                      entity_id: "{{ repeat.item }}"
                      brightness: "{{ held[repeat.item][level] }}"
                      transition: "{{ fade }}"
                    continue_on_error: true

        - action: mqtt.publish
          data:
            topic: "{{ memory_topic }}"
            retain: true
            payload: >-
              {% if level != 'up' or has_muted %}
                {{ {'level': level, 'changed_at': changed_at, 'held': held, 'has_muted': has_muted,
                    'saved_at': now().timestamp()} | to_json }}
              {% endif %}
          continue_on_error: true

        - wait_template: >-
            {{ [states(playback), state_attr(playback, 'kind'), state_attr(playback, 'credits'),
                states(breaks) if breaks else none] != seen }}
          timeout: "{{ fade + 3 if is_over else 3600 }}"
        - if: "{{ is_over and not wait.completed }}"
          then:
            - stop: The player has stopped, and the lights are up.
