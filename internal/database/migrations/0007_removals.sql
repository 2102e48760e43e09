-- What an erasure everywhere or a redaction removed and left, with its own signed
-- note. It is NULL in the receipt of a plain erasure.
ALTER TABLE erasure_receipts ADD removal jsonb;
-- A redaction's reason may name a person who is erased later.
ALTER TABLE erasure_receipts ALTER removal SET STATISTICS 0;
