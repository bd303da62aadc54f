-- A lab's state as format 1 stores it. Every later version must open this.
PRAGMA application_id = 1297108051;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        name TEXT, path TEXT, why TEXT NOT NULL
    );
INSERT INTO "events" VALUES(1,1.79773953178831315041e+09,'lab','up',NULL,'null','');
INSERT INTO "events" VALUES(2,1.79773953229085469243e+09,'request','placed','video','["A", "B", "D"]','');
INSERT INTO "events" VALUES(3,1.79773953241834402085e+09,'lsp','placed','wall','["A", "C"]','');
INSERT INTO "events" VALUES(4,1.79773953243159389497e+09,'request','reduced','video','["A", "B", "D"]','to 1 Mb/s, for auto-1 on link A->B');
INSERT INTO "events" VALUES(5,1.7977395324315993786e+09,'lsp','placed','auto-1','["A", "B", "D"]','');
INSERT INTO "events" VALUES(6,1.79773953243160986904e+09,'request','placed','one','["A", "B", "D"]','');
INSERT INTO "events" VALUES(7,1.79773953246328163147e+09,'request','placed','small','["D", "B", "A"]','');
INSERT INTO "events" VALUES(8,1.797739532493058443e+09,'lsp','placed','trunk','["D", "C", "A"]','');
INSERT INTO "events" VALUES(9,1.79773953250542187689e+09,'request','placed','rider','["D", "C", "A"]','');
CREATE TABLE lab (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "lab" VALUES('network','{"name": "diamond", "description": "", "routers": {"A": {"edge": true}, "B": {"edge": true}, "C": {"edge": true}, "D": {"edge": true}}, "links": [{"between": ["A", "B"], "capacity": "2000000bps", "delay": "0.0s", "metric": 1, "queue": 50}, {"between": ["B", "D"], "capacity": "2000000bps", "delay": "0.0s", "metric": 1, "queue": 50}, {"between": ["A", "C"], "capacity": "1500000bps", "delay": "0.0s", "metric": 2, "queue": 50}, {"between": ["C", "D"], "capacity": "1500000bps", "delay": "0.0s", "metric": 2, "queue": 50}]}');
INSERT INTO "lab" VALUES('policy','{"name": "team", "label": "team"}');
INSERT INTO "lab" VALUES('dataplane','"sim"');
INSERT INTO "lab" VALUES('scale','1.0');
INSERT INTO "lab" VALUES('php','true');
INSERT INTO "lab" VALUES('seed','1');
INSERT INTO "lab" VALUES('vm','false');
INSERT INTO "lab" VALUES('port','null');
INSERT INTO "lab" VALUES('failed_links','[]');
CREATE TABLE lsps (
        
    name TEXT PRIMARY KEY, source TEXT NOT NULL, destination TEXT NOT NULL,
    bandwidth_bps INTEGER NOT NULL, demand_bps INTEGER, minimum_bps INTEGER, class TEXT NOT NULL,
    priority INTEGER NOT NULL, hold_priority INTEGER, protect INTEGER NOT NULL,
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER
, role TEXT NOT NULL, number INTEGER NOT NULL,
        stopped INTEGER NOT NULL, arcs TEXT, labels TEXT NOT NULL, bypasses TEXT NOT NULL,
        displaced INTEGER NOT NULL
    );
INSERT INTO "lsps" VALUES('video','A','D',1000000,1600000,500000,'BE',7,NULL,0,0,NULL,0,NULL,'own',1,0,'[0, 2]','[200]','[null, null]',0);
INSERT INTO "lsps" VALUES('wall','A','C',1500000,NULL,NULL,'BE',0,NULL,0,0,NULL,0,1,'configured',2,0,'[4]','[]','[null]',0);
INSERT INTO "lsps" VALUES('auto-1','A','D',1000000,1000000,NULL,'BE',0,NULL,0,0,NULL,0,NULL,'shared',3,0,'[0, 2]','[201]','[null, null]',0);
INSERT INTO "lsps" VALUES('small','D','A',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,NULL,'hop_by_hop',4,0,'[3, 1]','[]','[null, null]',0);
INSERT INTO "lsps" VALUES('trunk','D','A',500000,NULL,NULL,'AF',7,NULL,1,1,'["D", "C", "A"]',1,2,'configured',5,0,'[7, 5]','[65836]','[{"arcs": [3, 1, 4], "labels": [65736, 65636]}, {"arcs": [6, 3, 1], "labels": [65936, 65737]}]',0);
CREATE TABLE requests (
    name TEXT PRIMARY KEY, source TEXT NOT NULL, destination TEXT NOT NULL,
    bandwidth_bps INTEGER NOT NULL, demand_bps INTEGER, minimum_bps INTEGER, class TEXT NOT NULL,
    priority INTEGER NOT NULL, hold_priority INTEGER, protect INTEGER NOT NULL,
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER
, lsps TEXT NOT NULL);
INSERT INTO "requests" VALUES('video','A','D',1600000,NULL,500000,'BE',7,NULL,0,0,NULL,0,1,'["video"]');
INSERT INTO "requests" VALUES('one','A','D',1000000,NULL,NULL,'BE',0,NULL,0,0,NULL,0,2,'["auto-1"]');
INSERT INTO "requests" VALUES('small','D','A',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,1,'["small"]');
INSERT INTO "requests" VALUES('rider','D','A',200000,NULL,NULL,'AF',7,NULL,0,0,NULL,0,3,'["trunk"]');
COMMIT;
