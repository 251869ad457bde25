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
        "101": {description: "Takes a MessageBody in each frame, and answers each in order with a TvFrame."}
        default: {$ref: "#/components/responses/Problem"}
  /v1/now:
    get:
      summary: What is on now
      responses:
        "200":
          description: Each source's state, programme and last sEM.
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
