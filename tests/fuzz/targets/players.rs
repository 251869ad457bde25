//! What players and their servers say. Each line is one message.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::seeds;
use semcast_gateway::fuzzing::{player_messages, read_player_messages};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    assert_eq!(player_messages(bytes, bytes.len().max(1)), player_messages(bytes, 7), "the chunks change the messages");
    read_player_messages(bytes);
}

fn starts() -> Vec<Vec<u8>> {
    seeds::texts(&[
        r#"{"event":"property-change","name":"chapter-list","data":[{"title":"OP","time":0}]}
{"request_id":4,"data":60.5}
{"request_id":12,"data":1.5}"#,
        r#"{"type":"channel","channel":"One","title":"News","starttime":"2026-01-01 01:08:00","endtime":"2026-01-01 02:00:00","time":{"seconds":3},"totaltime":{"minutes":2},"Player.Chapters":"0,10,10,50","Player.ChapterCount":"03","Player.Chapter":"01"}"#,
        r#"[{"Id":"s","LastPlaybackCheckIn":"2026-01-01T00:00:00Z","PlayState":{"PositionTicks":10},"NowPlayingItem":{"Id":"i","Type":"TvChannel","CurrentProgram":{"StartDate":"2026-01-01T00:00:00Z"},"Chapters":[{"StartPositionTicks":0}]}}]
{"Items":[{"Type":"Outro","StartTicks":1,"EndTicks":2}]}"#,
        r#"<MediaContainer><Video sessionKey="1" type="movie" live="1" viewOffset="5"><Media beginsAt="1" endsAt="9"/><Player state="paused"/><Marker type="credits" startTimeOffset="1" endTimeOffset="2"/></Video></MediaContainer>
{"NotificationContainer":{"PlaySessionStateNotification":[{"sessionKey":"1","state":"playing","viewOffset":1}]}}"#,
        r#"{"applications":[{"transportId":"t","appId":"233637DE"}]}
[{"playerState":"PLAYING","currentTime":1,"mediaSessionId":1,"media":{"contentId":"a","metadata":{"releaseDate":"1979"}}}]"#,
        r#"{"a":{"tv":{"s":"playing","a":{"media_position":1,"media_position_updated_at":"2026-01-01T00:00:00Z"}}}}
{"c":{"tv":{"+":{"lu":1.7e9},"-":{"a":["media_position"]}}}}"#,
        r#"{"Address":"http://nas:8096/base","Name":"nas"}"#,
        "HTTP/1.0 200 OK\r\nContent-Type: plex/media-server\r\nPort: 32400\r\nName: nas\r\n",
    ])
}
