create table documents (
    id integer primary key,
    title text not null,
    state text not null default 'draft'
);

insert into documents (id, title) values (1, 'Travel policy'), (2, 'Budget'), (3, 'Supplier contract');
