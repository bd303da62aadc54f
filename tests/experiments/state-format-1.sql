-- A lab's state as format 1 stores it. Every later version must open this.
PRAGMA application_id = 1297108051;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        name TEXT, path TEXT, why TEXT NOT NULL
    );
INSERT INTO "events" VALUES(1,1.79774321622495460507e+09,'lab','up',NULL,'null','');
INSERT INTO "events" VALUES(2,1.79774321858360743519e+09,'request','placed','video','["A", "B", "D"]','');
INSERT INTO "events" VALUES(3,1.79774321861689209941e+09,'lsp','placed','wall','["A", "C"]','');
INSERT INTO "events" VALUES(4,1.79774321865340518944e+09,'request','reduced','video','["A", "B", "D"]','to 1 Mb/s, for auto-1 on link A->B');
INSERT INTO "events" VALUES(5,1.79774321865341114995e+09,'lsp','placed','auto-1','["A", "B", "D"]','');
INSERT INTO "events" VALUES(6,1.79774321865342545504e+09,'request','placed','one','["A", "B", "D"]','');
INSERT INTO "events" VALUES(7,1.79774321869335818287e+09,'request','placed','small','["D", "B", "A"]','');
INSERT INTO "events" VALUES(8,1.79774321871407604216e+09,'lsp','placed','trunk','["D", "C", "A"]','');
INSERT INTO "events" VALUES(9,1.79774321878146791462e+09,'request','placed','rider','["D", "C", "A"]','');
INSERT INTO "events" VALUES(10,1.79774321885118341449e+09,'request','placed','call','["C", "D"]','');
INSERT INTO "events" VALUES(11,1.7977432188511884212e+09,'request','placed','call.back','["D", "C"]','');
CREATE TABLE lab (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "lab" VALUES('network','{"name": "diamond", "description": "", "routers": {"A": {"edge": true}, "B": {"edge": true}, "C": {"edge": true}, "D": {"edge": true}}, "links": [{"between": ["A", "B"], "capacity": "2000000bps", "delay": "0.0s", "metric": 1, "queue": 50}, {"between": ["B", "D"], "capacity": "2000000bps", "delay": "0.0s", "metric": 1, "queue": 50}, {"between": ["A", "C"], "capacity": "1500000bps", "delay": "0.0s", "metric": 2, "queue": 50}, {"between": ["C", "D"], "capacity": "1500000bps", "delay": "0.0s", "metric": 2, "queue": 50}]}');
INSERT INTO "lab" VALUES('policy','{"name": "team", "label": "team", "lsp_setup": {"horizon": "60s"}}');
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
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER,
    back_bps INTEGER, max_delay_s REAL, way_back INTEGER NOT NULL
, role TEXT NOT NULL, number INTEGER NOT NULL,
        stopped INTEGER NOT NULL, arcs TEXT, labels TEXT NOT NULL, bypasses TEXT NOT NULL,
        displaced INTEGER NOT NULL
    );
INSERT INTO "lsps" VALUES('video','A','D',1000000,1600000,500000,'BE',7,NULL,0,0,NULL,0,NULL,NULL,NULL,0,'own',1,0,'[0, 2]','[200]','[null, null]',0);
INSERT INTO "lsps" VALUES('wall','A','C',1500000,NULL,NULL,'BE',0,NULL,0,0,NULL,0,1,NULL,NULL,0,'configured',2,0,'[4]','[]','[null]',0);
INSERT INTO "lsps" VALUES('auto-1','A','D',1000000,1000000,NULL,'BE',0,NULL,0,0,NULL,0,NULL,NULL,NULL,0,'shared',3,0,'[0, 2]','[201]','[null, null]',0);
INSERT INTO "lsps" VALUES('small','D','A',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,NULL,NULL,NULL,0,'hop_by_hop',4,0,'[3, 1]','[]','[null, null]',0);
INSERT INTO "lsps" VALUES('trunk','D','A',500000,NULL,NULL,'AF',7,NULL,1,1,'["D", "C", "A"]',1,2,NULL,NULL,0,'configured',5,0,'[7, 5]','[65836]','[{"arcs": [3, 1, 4], "labels": [65736, 65636]}, {"arcs": [6, 3, 1], "labels": [65936, 65737]}]',0);
INSERT INTO "lsps" VALUES('call','C','D',300000,NULL,NULL,'BE',7,NULL,0,0,NULL,1,NULL,100000,0.05,0,'hop_by_hop',6,0,'[6]','[]','[null]',0);
INSERT INTO "lsps" VALUES('call.back','D','C',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,1,NULL,300000,0.05,1,'hop_by_hop',7,0,'[7]','[]','[null]',0);
CREATE TABLE requests (
    name TEXT PRIMARY KEY, source TEXT NOT NULL, destination TEXT NOT NULL,
    bandwidth_bps INTEGER NOT NULL, demand_bps INTEGER, minimum_bps INTEGER, class TEXT NOT NULL,
    priority INTEGER NOT NULL, hold_priority INTEGER, protect INTEGER NOT NULL,
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER,
    back_bps INTEGER, max_delay_s REAL, way_back INTEGER NOT NULL
, lsps TEXT NOT NULL);
INSERT INTO "requests" VALUES('video','A','D',1600000,NULL,500000,'BE',7,NULL,0,0,NULL,0,1,NULL,NULL,0,'["video"]');
INSERT INTO "requests" VALUES('one','A','D',1000000,NULL,NULL,'BE',0,NULL,0,0,NULL,0,2,NULL,NULL,0,'["auto-1"]');
INSERT INTO "requests" VALUES('small','D','A',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,1,NULL,NULL,0,'["small"]');
INSERT INTO "requests" VALUES('rider','D','A',200000,NULL,NULL,'AF',7,NULL,0,0,NULL,0,3,NULL,NULL,0,'["trunk"]');
INSERT INTO "requests" VALUES('call','C','D',300000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,3,100000,0.05,0,'["call"]');
INSERT INTO "requests" VALUES('call.back','D','C',100000,NULL,NULL,'BE',7,NULL,0,0,NULL,0,2,300000,0.05,1,'["call.back"]');
COMMIT;
