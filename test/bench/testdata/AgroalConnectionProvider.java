package org.hibernate.agroal.internal;

/** Debezium reads the name of this class, its default pool, even when it is told to use c3p0. */
public final class AgroalConnectionProvider {}
