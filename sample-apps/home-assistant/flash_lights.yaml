blueprint:
  name: Flash lights for a TV event
  description: Flashes lights when a semcast gateway reports an event, such as a goal. A restart never repeats one.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    gateway:
      name: Gateway
      description: The event entity of the semcast device.
      selector:
        entity:
          filter:
            integration: mqtt
            domain: event
    subject:
      name: Subject
      description: One of that entity's event types.
      default: goal
      selector:
        text:
    source:
      name: Source
      description: The name of the one source to react to. If it is empty, any source counts.
      default: ""
      selector:
        text:
    lights:
      name: Lights
      selector:
        target:
          entity:
            domain: light
    also:
      name: Further actions
      description: They can use the event's data, as in `{{ event_data.athlete }}`.
      default: []
      selector:
        action:

mode: parallel

# The entity's state is a time, which two events can share. Their sequences always differ.
triggers:
  - trigger: state
    entity_id: !input gateway
    attribute: sequence

variables:
  subject: !input subject
  source: !input source
  event_data: "{{ trigger.to_state.attributes.get('data') if trigger.to_state | default(none) else none }}"

conditions:
  - "{{ trigger.from_state is not none and trigger.to_state is not none }}"
  # Coming back from unavailable restores the last event, which is not a new one.
  - "{{ 'unavailable' not in [trigger.from_state.state, trigger.to_state.state] }}"
  - "{{ trigger.to_state.attributes.event_type == subject | string }}"
  - "{{ source | string in ['', trigger.to_state.attributes.get('source')] }}"
  # An event that was held up is no longer on the screen.
  - "{{ not trigger.to_state.attributes.get('replayed') }}"

actions:
  - action: light.turn_on
    target: !input lights
    data:
      flash: short
    continue_on_error: true
  - sequence: !input also
