MERGE INTO counts
USING (SELECT location_id, item, count(DISTINCT detection_id) AS score FROM detections GROUP BY ALL) AS batch
ON counts.location_id = batch.location_id AND counts.item = batch.item
WHEN MATCHED THEN UPDATE SET score = counts.score + batch.score
WHEN NOT MATCHED THEN INSERT
-- A batch sees only its own files, so this drops a repeat only if it arrives in the same batch as the original.
