SELECT location_id, coalesce(location, 'Unknown') AS location,
  row_number() OVER (PARTITION BY location_id ORDER BY score DESC, item) AS rank, item, score
FROM counts LEFT JOIN locations USING (location_id)
QUALIFY rank <= 3
