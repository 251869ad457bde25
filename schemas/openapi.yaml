openapi: 3.1.0
info:
  title: semcast
  version: "1"
  license: {name: MIT OR Apache-2.0}
servers:
  - url: http://localhost:8244
security:
  - bearer: []
  - query: []
paths:
  /v1/events:
    get:
      summary: Events, over a WebSocket or as server-sent events
      parameters:
        - {name: type, in: query, description: A comma list., schema: {type: string}}
        - {name: subject, in: query, description: A comma list., schema: {type: string}}
        - {name: source, in: query, description: A comma list., schema: {type: string}}
        - {name: after, in: query, description: "First replay what followed this sequence; 0 for all.", schema: {type: string}}
        - {name: last, in: query, description: First replay this many events., schema: {type: integer, maximum: 1000}}
        - {name: raw, in: query, description: Add privatedata to each sEM (owner)., schema: {type: boolean}}
        - {name: Last-Event-ID, in: header, description: Overrides after., schema: {type: string}}
      responses:
        "101": {description: "A WebSocket with one event (event.schema.json) in each text frame."}
        "200":
          description: One event in each data field, with its cursor as the id.
          content: {text/event-stream: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/messages:
    post:
      summary: Send a message
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "api.schema.json#/$defs/MessageBody"}}}
      responses:
        "200":
          description: Its event, which is stored.
          content: {application/json: {schema: {$ref: event.schema.json}}}
        "202": {description: "A prefetch, which gives no event."}
        default: {$ref: "#/components/responses/Problem"}
  /v1/tv:
    get:
      summary: The TV app's WebSocket
      responses:
        "101":
          description: >-
            Each frame is a MessageBody, a PlaybackReport, or a report without a state, which has a position or a date
            and may have paused, rate and source. Each is answered in order with a TvFrame.
        default: {$ref: "#/components/responses/Problem"}
  /v1/playback:
    post:
      summary: Report what a player is doing (TV)
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "api.schema.json#/$defs/PlaybackReport"}}}
      responses:
        "202":
          description: Accepted. A tv.playback event follows if the state or the item has changed.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/PlaybackAccepted"}}}
        "404": {$ref: "#/components/responses/Problem", description: No source has that name.}
        "409": {$ref: "#/components/responses/Problem", description: "That source has a player of its own, or cannot follow one."}
        default: {$ref: "#/components/responses/Problem"}
  /v1/now:
    get:
      summary: What is on now
      responses:
        "200":
          description: Each source's state, programme, playback and last sEM.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/Now"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/definitions:
    get:
      summary: The definition files that are kept
      responses:
        "200": {$ref: "#/components/responses/Definitions"}
        default: {$ref: "#/components/responses/Problem"}
    put:
      summary: Preload a definition file
      parameters:
        - {name: name, in: query, required: true, schema: {type: string}}
      requestBody:
        required: true
        content: {text/javascript: {}}
      responses:
        "200":
          description: The file as it is kept.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/DefinitionInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Remove the files of a name
      parameters:
        - {name: name, in: query, required: true, schema: {type: string}}
        - {name: url, in: query, description: Only the file from this URL., schema: {type: string}}
      responses:
        "200": {$ref: "#/components/responses/Definitions"}
        default: {$ref: "#/components/responses/Problem"}
  /v1/try:
    post:
      summary: Run a definition on a message, and publish nothing (owner)
      requestBody:
        content: {application/json: {schema: {required: [message], properties: {definition: {type: string}, name: {type: string}, url: {type: string}}}}}
      responses:
        "200":
          description: The result.
          content: {application/json: {schema: {required: [data, subject]}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/pairing-codes:
    post:
      summary: Make a pairing code (owner)
      requestBody:
        content: {application/json: {schema: {properties: {role: {enum: [device, tv]}}}}}
      responses:
        "200":
          description: It works once.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/PairingCode"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/pair:
    post:
      summary: Exchange a code for a token
      security: []
      requestBody:
        content: {application/json: {schema: {required: [code, name], properties: {code: {type: string}, name: {type: string}}}}}
      responses:
        "200":
          description: The token is shown only here.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/Paired"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/devices:
    get:
      summary: Paired and waiting devices (owner)
      responses:
        "200":
          description: The devices.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/DeviceInfo"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      summary: Approve the device at a URL (owner)
      requestBody:
        content: {application/json: {schema: {required: [url], properties: {url: {type: string}, name: {type: string}}}}}
      responses:
        "200":
          description: The device.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/DeviceInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/devices/{id}:
    parameters: [{name: id, in: path, required: true, schema: {type: string}}]
    patch:
      summary: Change a device, or let its reports of playback reach the library (owner)
      requestBody:
        content: {application/json: {schema: {$ref: "api.schema.json#/$defs/DeviceUpdate"}}}
      responses:
        "200":
          description: The device.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/DeviceInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Revoke a device (owner)
      responses:
        "204":
          description: Its sockets are closed.
        default: {$ref: "#/components/responses/Problem"}
  /v1/devices/{id}/approve:
    parameters: [{name: id, in: path, required: true, schema: {type: string}}]
    post:
      summary: Approve a waiting device (owner)
      responses:
        "200":
          description: The device, under a new id.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/DeviceInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/devices/{id}/test:
    parameters: [{name: id, in: path, required: true, schema: {type: string}}]
    post:
      summary: Send an event to one device (owner)
      requestBody:
        content: {application/json: {schema: {properties: {subject: {type: string}}}}}
      responses:
        "200":
          description: The event.
          content: {application/json: {schema: {$ref: event.schema.json}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/me:
    get:
      summary: Whose token this is
      responses:
        "200":
          description: The caller.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/Me"}}}
        default: {$ref: "#/components/responses/Problem"}
    patch:
      summary: Set the caller's own delay
      requestBody:
        content: {application/json: {schema: {required: [delay_ms], properties: {delay_ms: {type: integer, minimum: 0, maximum: 300000}}}}}
      responses:
        "200":
          description: The device.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/Device"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/replies:
    post:
      summary: Send text or JSON to the TV's app (device)
      requestBody:
        content: {application/json: {schema: {required: [data]}}}
      responses:
        "202":
          description: How many apps got it.
          content: {application/json: {schema: {required: [receivers]}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/sources:
    get:
      summary: The sources, their settings and their health (owner)
      responses:
        "200":
          description: The sources. A secret is named, and never shown.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/ConfiguredSourceInfo"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      summary: Add a source, which starts at once and is kept (owner)
      requestBody:
        description: The keys of a [[source]] table.
        content: {application/json: {schema: {required: [input], properties: {input: {type: string}, name: {type: string}}}}}
      responses:
        "201":
          description: The source.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/ConfiguredSourceInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/sources/{name}:
    parameters: [{name: name, in: path, required: true, schema: {type: string}}]
    patch:
      summary: Change a source (owner)
      requestBody:
        description: The keys to set. A null removes one. One from a flag or the config file takes only delay_ms.
        content: {application/json: {schema: {type: object, properties: {delay_ms: {type: [integer, "null"], minimum: 0, maximum: 300000}}}}}
      responses:
        "200":
          description: The source.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/ConfiguredSourceInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Remove a source that was added (owner)
      responses:
        "204": {description: Removed.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/players:
    get:
      summary: What each source's player is playing (owner)
      responses:
        "200":
          description: The players, with the files that were found for their items.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/PlayerInfo"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/library:
    get:
      summary: The folders of films (owner)
      responses:
        "200":
          description: What is indexed, and the files that are faulty.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/LibraryInfo"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/nearby:
    get:
      summary: Search the network for players (owner)
      responses:
        "200":
          description: Those that answered, each with the body that would add it.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/Nearby"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/outlets:
    get:
      summary: The outlets, their settings and their health (owner)
      responses:
        "200":
          description: The outlets. A secret is named, and never shown.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/ConfiguredOutletInfo"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      summary: Add an outlet, which starts at once and is kept (owner)
      requestBody:
        description: A kind, and the keys of that kind's table in the config file.
        content: {application/json: {schema: {required: [kind], properties: {kind: {type: string, examples: [mqtt, webhook, rosbridge]}, name: {type: string}, url: {type: string}}}}}
      responses:
        "201":
          description: The outlet.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/ConfiguredOutletInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/outlets/{name}:
    parameters: [{name: name, in: path, required: true, schema: {type: string}}]
    patch:
      summary: Change an outlet (owner)
      requestBody:
        description: The keys to set. A null removes one. One from a flag or the config file takes only delay_ms.
        content: {application/json: {schema: {type: object, properties: {delay_ms: {type: [integer, "null"], minimum: 0, maximum: 300000}}}}}
      responses:
        "200":
          description: The outlet.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/ConfiguredOutletInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Remove an outlet that was added (owner)
      responses:
        "204": {description: Removed.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/triggers:
    post:
      summary: Send a trigger (TV)
      requestBody:
        content: {application/json: {schema: {required: [trigger], properties: {trigger: {type: string}, direct: {type: boolean}, source: {type: string}}}}}
      responses:
        "202": {description: Accepted.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/apps:
    get:
      summary: The applications that are not released
      responses:
        "200":
          description: Those for the caller's role.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/App"}}}}
        default: {$ref: "#/components/responses/Problem"}
    post:
      summary: Start an application, and end the one named by replace (TV)
      requestBody:
        content:
          application/json:
            schema:
              properties:
                source: {type: string}
                app: {type: string}
                ait_uri: {type: string}
                org_id: {type: integer}
                app_id: {type: integer}
                time_scope: {enum: [none, program, data_event, quit_signal, app_event]}
                termination_flag_tag: {type: integer, minimum: 1, maximum: 8}
                replace: {type: string}
      responses:
        "202": {description: Accepted.}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Stop an application (TV)
      parameters:
        - {name: app, in: query, required: true, schema: {type: string}}
        - {name: source, in: query, schema: {type: string}}
      responses:
        "202": {description: Accepted.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast:
    get:
      summary: Both roles of Hybridcast Connect (owner)
      responses:
        "200":
          description: Each is null while it is off.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/HybridcastInfo"}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast/apps/{address}:
    parameters: [{name: address, in: path, required: true, schema: {type: string}}]
    put:
      summary: Serve the companion apps at an IP address, or rename it (owner)
      requestBody:
        content: {application/json: {schema: {properties: {name: {type: [string, "null"]}}}}}
      responses:
        "200":
          description: The approval.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/CompanionApp"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Revoke an address, or dismiss one that waits (owner)
      responses:
        "204": {description: Its sockets are closed.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast/search:
    post:
      summary: Look for TVs on the network (owner)
      responses:
        "200":
          description: Those that answered.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/HybridcastTv"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast/tv:
    put:
      summary: Follow a TV, by its name, id, address or URL (owner)
      requestBody:
        content: {application/json: {schema: {required: [tv], properties: {tv: {type: string}}}}}
      responses:
        "200":
          description: How the first try to connect went.
          content: {application/json: {schema: {$ref: "api.schema.json#/$defs/FollowedTv"}}}
        default: {$ref: "#/components/responses/Problem"}
    delete:
      summary: Stop following the TV (owner)
      responses:
        "204": {description: No TV is followed.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast/channels:
    get:
      summary: The followed TV's channels (TV)
      responses:
        "200":
          description: The channels.
          content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/Channel"}}}}
        default: {$ref: "#/components/responses/Problem"}
  /v1/hybridcast/tune:
    post:
      summary: Change the followed TV's channel, start an application on it, or both (TV)
      requestBody:
        content: {application/json: {schema: {$ref: "api.schema.json#/$defs/Tuning"}}}
      responses:
        "204": {description: The TV says that it is done.}
        default: {$ref: "#/components/responses/Problem"}
  /v1/health:
    get:
      summary: What is degraded (owner)
      responses:
        "200":
          description: The gateway's wall clock, and each part that fails; none when all is well.
          content:
            application/json:
              schema:
                required: [time, degraded]
                properties:
                  time: {type: string, format: date-time}
                  degraded:
                    type: array
                    items:
                      required: [part, name, problem]
                      properties: {part: {type: string}, name: {type: [string, "null"]}, problem: {type: string}}
        default: {$ref: "#/components/responses/Problem"}
  /healthz:
    get:
      summary: Whether the gateway is serving
      security: []
      responses:
        "200": {description: It is., content: {text/plain: {}}}
  /metrics:
    get:
      summary: Prometheus metrics
      responses:
        "200": {description: The text format., content: {text/plain: {}}}
        default: {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    query: {type: apiKey, in: query, name: access_token}
  responses:
    Problem:
      description: An error.
      content: {application/problem+json: {schema: {$ref: "api.schema.json#/$defs/Problem"}}}
    Definitions:
      description: Definition files.
      content: {application/json: {schema: {type: array, items: {$ref: "api.schema.json#/$defs/DefinitionInfo"}}}}
